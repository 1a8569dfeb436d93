// Commands that read one row.

#include <utility>

#include "engine/base/coding.h"
#include "net/resp/handlers.h"

namespace spinnaker::resp {
namespace {

// A page is read at one moment. These bound how long that holds up the replica's loop.
constexpr uint32_t kRowPageCells = 65536;
constexpr uint32_t kRowPageBytes = 16 * kMiB;

// The columns that the arguments name.
class FieldRead final : public Operation {
 public:
  enum class Form : uint8_t { kValue, kValues, kExists, kLength, kVersioned };

  FieldRead(const Invocation& call, Form form)
      : Operation(call),
        form_(form),
        count_(call.arguments.size() - 2),
        row_(ReadsRow(call.settings.table, call.arguments[1])) {
    for (const std::string_view field : call.arguments.subspan(2)) {
      Encoder(fields_).Bytes(field);
    }
  }

 private:
  void Ask() override {
    GetRequest& request = backend().get;
    request.consistency = consistency();
    request.row = row_;
    request.columns.assign(form_ == Form::kVersioned ? 0 : 1, kStringColumn);
    for (Decoder fields(fields_); !fields.empty();) {
      request.columns.push_back(fields.Bytes());
    }
    backend().session.Get(request, Expect());
  }

  void Take(size_t /*part*/, const Reply& reply) override {
    auto cell = reply.cells.begin();
    if (form_ != Form::kVersioned && cell != reply.cells.end() && cell->column == kStringColumn) {
      Refuse(kWrongType);
      return;
    }
    if (form_ == Form::kValues) {
      out().Array(count_);
    }
    for (Decoder fields(fields_); !fields.empty();) {
      const std::string_view field = fields.Bytes();
      Show(cell != reply.cells.end() && cell->column == field ? *cell++ : CellView{});
    }
  }

  void Show(const CellView& cell) {
    if (form_ == Form::kExists || form_ == Form::kLength) {
      out().Integer(form_ == Form::kLength ? std::ssize(cell.value) : cell.version != 0 ? 1 : 0);
      return;
    }
    if (form_ == Form::kVersioned) {
      out().Array(2);
    }
    if (cell.version == 0) {
      out().Null();
    } else {
      out().Bulk(cell.value);
    }
    if (form_ == Form::kVersioned) {
      out().Integer(static_cast<int64_t>(cell.version));
    }
  }

  Form form_;
  size_t count_;
  std::string row_;
  std::string fields_;
};

// Scans one row, page by page. A string comes as its one cell.
class RowScan : public Operation {
 protected:
  RowScan(const Invocation& call, ScanDetail detail, uint32_t page_cells)
      : Operation(call),
        detail_(detail),
        page_cells_(page_cells),
        row_(ReadsRow(call.settings.table, call.arguments[1])) {}

  void Rewind() override { resume_.clear(); }

  std::string resume_;  // Empty before the first page and after the last.

 private:
  void Ask() override {
    std::string& end = backend().key.assign(row_);
    ++end.back();
    backend().session.Scan({.consistency = consistency(),
                            .from = resume_.empty() ? row_ : resume_,
                            .to = end,
                            .max_bytes = kRowPageBytes,
                            .max_cells = page_cells_,
                            .detail = detail_,
                            .marker = kStringColumn},
                           Expect());
  }

  ScanDetail detail_;
  uint32_t page_cells_;
  std::string row_;
};

// Needs only a row's first cell. It takes several pages only to get past deleted ones.
class FirstCellRead final : public RowScan {
 public:
  enum class Form : uint8_t { kValue, kLength, kType };

  FirstCellRead(const Invocation& call, Form form)
      : RowScan(call, form == Form::kType ? ScanDetail::kNames : ScanDetail::kCells, 1),
        form_(form) {}

 private:
  void Take(size_t /*part*/, const Reply& reply) override {
    const CellView* cell = reply.cells.empty() ? nullptr : &reply.cells.front();
    resume_ = cell == nullptr ? reply.resume : std::string_view();
    if (!resume_.empty()) {
      return;
    }
    const bool hash = cell != nullptr && cell->column != kStringColumn;
    if (form_ == Form::kType) {
      out().Simple(cell == nullptr ? "none" : hash ? "hash" : "string");
    } else if (hash) {
      Refuse(kWrongType);
    } else if (form_ == Form::kLength) {
      out().Integer(cell == nullptr ? 0 : std::ssize(cell->value));
    } else if (cell == nullptr) {
      out().Null();
    } else {
      out().Bulk(cell->value);
    }
  }

  bool Conclude() override { return resume_.empty(); }

  Form form_;
};

class WholeHashRead final : public RowScan {
 public:
  struct Form {
    bool fields = false;
    bool values = false;  // With neither, it counts.
  };

  WholeHashRead(const Invocation& call, Form form)
      : RowScan(call, form.values ? ScanDetail::kCells : ScanDetail::kNames, kRowPageCells),
        form_(form) {}

 private:
  void Take(size_t /*part*/, const Reply& reply) override {
    for (const CellView& cell : reply.cells) {
      if (cell.column == kStringColumn) {
        Refuse(kWrongType);
        return;
      }
      if (form_.fields) {
        out().Bulk(cell.column);
      }
      if (form_.values) {
        out().Bulk(cell.value);
      }
    }
    count_ += reply.cells.size();
    resume_ = reply.resume;
  }

  bool Conclude() override {
    if (!resume_.empty()) {
      return false;
    }
    std::string header;
    if (form_.fields && form_.values) {
      WriterTo(header).Map(count_);
    } else if (form_.fields || form_.values) {
      WriterTo(header).Array(count_);
    } else {
      WriterTo(header).Integer(static_cast<int64_t>(count_));
    }
    reply().insert(0, header);
    return true;
  }

  void Rewind() override {
    RowScan::Rewind();
    count_ = 0;
  }

  Form form_;
  size_t count_ = 0;
};

template <typename Read>
Started StartRead(const Invocation& call, typename Read::Form form) {
  return std::make_unique<Read>(call, form);
}

}  // namespace

Started RunHGet(const Invocation& call) {
  return StartRead<FieldRead>(call, FieldRead::Form::kValue);
}

Started RunHMGet(const Invocation& call) {
  return StartRead<FieldRead>(call, FieldRead::Form::kValues);
}

Started RunHExists(const Invocation& call) {
  return StartRead<FieldRead>(call, FieldRead::Form::kExists);
}

Started RunHStrLen(const Invocation& call) {
  return StartRead<FieldRead>(call, FieldRead::Form::kLength);
}

Started RunSpinGet(const Invocation& call) {
  return StartRead<FieldRead>(call, FieldRead::Form::kVersioned);
}

Started RunGet(const Invocation& call) {
  return StartRead<FirstCellRead>(call, FirstCellRead::Form::kValue);
}

Started RunStrLen(const Invocation& call) {
  return StartRead<FirstCellRead>(call, FirstCellRead::Form::kLength);
}

Started RunType(const Invocation& call) {
  return StartRead<FirstCellRead>(call, FirstCellRead::Form::kType);
}

Started RunHGetAll(const Invocation& call) {
  return StartRead<WholeHashRead>(call, {.fields = true, .values = true});
}

Started RunHKeys(const Invocation& call) {
  return StartRead<WholeHashRead>(call, {.fields = true});
}

Started RunHVals(const Invocation& call) {
  return StartRead<WholeHashRead>(call, {.values = true});
}

Started RunHLen(const Invocation& call) { return StartRead<WholeHashRead>(call, {}); }

}  // namespace spinnaker::resp
