#include "net/security/closing_streams.h"

#include <utility>

namespace spinnaker {
namespace {

constexpr size_t kMostClosingStreams = 64;
constexpr Duration kLongestClosing = std::chrono::seconds(1);

}  // namespace

struct ClosingStreams::Entry final : Stream::Handler {
  explicit Entry(ClosingStreams& all) : owner(all), deadline(all.loop_) {}

  size_t OnInput(std::string_view bytes) override { return bytes.size(); }
  void OnDrained() override { End(); }
  void OnClosed(const Error& /*reason*/) override { End(); }
  void End() const { owner.entries_.erase(place); }

  ClosingStreams& owner;
  std::list<Entry>::iterator place;
  std::unique_ptr<Stream> stream;
  Timer deadline;
};

ClosingStreams::ClosingStreams(Loop& loop) : loop_(loop) {}
ClosingStreams::~ClosingStreams() = default;

void ClosingStreams::Add(std::unique_ptr<Stream> stream) {
  if (entries_.size() == kMostClosingStreams) {
    entries_.pop_front();
  }
  const auto entry = entries_.emplace(entries_.end(), *this);
  entry->place = entry;
  entry->stream = std::move(stream);
  entry->stream->SetHandler(*entry);
  entry->deadline.Start(kLongestClosing, [entry] { entry->End(); });
}

}  // namespace spinnaker
