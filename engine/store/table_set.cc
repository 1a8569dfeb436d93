#include "engine/store/table_set.h"

#include <map>
#include <set>
#include <utility>

#include "engine/base/rare_path.h"

namespace spinnaker {
namespace {

// A chosen table may hold an old put whose tombstone is in a table that is not chosen. The receiver
// may have dropped its own copy of that tombstone long ago, so that table must go too.
void AddTombstonesOver(const Contents& contents, std::vector<const TableSlice*>& chosen) {
  std::set<const TableSlice*> known(chosen.begin(), chosen.end());
  for (size_t i = 0; i < chosen.size(); ++i) {
    const TableSlice& slice = *chosen[i];
    const KeySpan keys{std::string(RowOf(slice.smallest())), slice.largest() + '\0'};
    for (const RunPtr& run : contents.runs) {
      for (const TableSlice& other : run->Overlapping(keys)) {
        if (other.totals().tombstones > 0 &&
            other.totals().max_lsn.sequence > slice.totals().min_lsn.sequence &&
            known.insert(&other).second) {
          SPIN_RARE("store.shipped_older_tombstones");
          chosen.push_back(&other);
        }
      }
    }
  }
}

}  // namespace

TableSet ChooseTableSet(const Contents& contents, Sequence since, bool full) {
  if (!full && since < contents.dropped) {
    SPIN_RARE("store.full_shipment_for_dropped_tombstones");
    full = true;
  }
  std::vector<const TableSlice*> chosen = contents.Slices();
  if (!full) {
    std::erase_if(chosen, [since](const TableSlice* slice) {
      return slice->totals().max_lsn.sequence <= since;
    });
    AddTombstonesOver(contents, chosen);
  }

  // Earlier shipments may have brought a table twice. The wider slice holds all of the other.
  std::map<Uuid, const TableSlice*> by_id;
  for (const TableSlice* slice : chosen) {
    const TableSlice*& widest = by_id[slice->table->info().id];
    if (widest == nullptr || slice->from < widest->from) {
      widest = slice;
    }
  }

  TableSet table_set{
      {full, since, {contents.flushed, contents.dropped, *contents.state, {}, contents.span}}};
  for (const RunPtr& run : contents.runs) {
    std::vector<Manifest::Listing> listings;
    for (const TableSlice& slice : run->slices()) {
      if (by_id[slice.table->info().id] == &slice) {
        table_set.tables.push_back(slice.table);
        listings.push_back(
            {table_set.tables.size(), slice.from, slice.table->info(), slice.outside_bytes});
      }
    }
    if (!listings.empty()) {
      table_set.offer.manifest.runs.push_back(std::move(listings));
    }
  }
  return table_set;
}

}  // namespace spinnaker
