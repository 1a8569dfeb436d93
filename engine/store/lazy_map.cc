#include "engine/store/lazy_map.h"

#include <atomic>
#include <mutex>
#include <utility>

#include "engine/table/table.h"

namespace spinnaker {
namespace {

class LazyMap final : public MappedFile {
 public:
  LazyMap(FileSystem& files, std::string path, uint64_t size)
      : files_(&files), path_(std::move(path)), size_(size) {}

  [[nodiscard]] uint64_t size() const override { return size_; }

  Status Read(uint64_t offset, size_t length, char* to) const override {
    if (mapped() == nullptr) {
      SPIN_TRY(Map());
    }
    return mapped()->Read(offset, length, to);
  }

  [[nodiscard]] bool Resident(uint64_t offset, size_t length) const override {
    const MappedFile* const file = mapped();
    return file != nullptr && file->Resident(offset, length);
  }

  void Prefetch(uint64_t offset, size_t length) const override {
    if (mapped() != nullptr || Map()) {
      mapped()->Prefetch(offset, length);
    }
  }

 private:
  [[nodiscard]] const MappedFile* mapped() const { return mapped_.load(std::memory_order_acquire); }

  Status Map() const {
    const std::lock_guard lock(mapping_);
    if (!file_) {
      Result<std::unique_ptr<MappedFile>> file = files_->Map(path_);
      if (!file) {
        const bool missing = file.error().code == Code::kNotFound;
        return Fail(missing ? TableDamage(path_, "its file is missing") : file.error());
      }
      file_ = *std::move(file);
      mapped_.store(file_.get(), std::memory_order_release);
    }
    return {};
  }

  mutable std::atomic<const MappedFile*> mapped_{nullptr};
  FileSystem* files_;
  std::string path_;
  uint64_t size_;
  mutable std::mutex mapping_;
  mutable std::unique_ptr<MappedFile> file_;
};

}  // namespace

std::unique_ptr<MappedFile> MapLazily(FileSystem& files, std::string path, uint64_t size) {
  return std::make_unique<LazyMap>(files, std::move(path), size);
}

}  // namespace spinnaker
