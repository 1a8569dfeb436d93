#include "tests/consensus/range/range_fixture.h"

#include <fmt/core.h>

namespace spinnaker {

void Answer::OnReply(uint64_t /*tag*/, const Reply& reply) {
  EXPECT_FALSE(outcome.has_value()) << "a request was answered twice";
  outcome = reply.outcome;
  leader = reply.leader;
  sequence = reply.sequence;
  number = reply.number;
  text = reply.text;
  for (const CellView& cell : reply.cells) {
    cells.push_back(fmt::format("{}={}", cell.column, cell.value));
  }
}

RangeFixture::RangeFixture() {
  sim::SimLoop formatter(world);
  EXPECT_TRUE(FormatLog(*disk.Open(formatter), {1, 1}, {}));
}

Status RangeFixture::Start(std::vector<NodeId> cohort) {
  const RangeRoute route{.id = kRange, .cohort = std::move(cohort)};
  view_.routes.ranges = {route};
  loop = std::make_unique<sim::SimLoop>(world);
  device = disk.Open(*loop);
  storage = Storage::Create(*loop, files, {});
  environment = std::make_unique<RangeEnvironment>(*loop, static_cast<RangeControl&>(*this),
                                                   RangeOptions{.data_dir = "/data"});
  environment->peers = route.cohort.size() > 1 ? this : static_cast<PeerLinks*>(nullptr);
  SetFormat(view_.format);

  range = std::make_unique<Range>(*environment, kRange);
  SPIN_ASSIGN(auto store, storage->Open("/data/ranges/1", {}, range->store_observer()));
  SPIN_TRY(range->TakeStore(std::move(store), route));
  SPIN_ASSIGN(Log::Opened opened,
              Log::Open(*loop, *device, {}, {{kRange, range->store().flushed()}}, *this));
  log = std::move(opened.log);
  environment->log = log.get();
  environment->ShareLog(1);
  SPIN_TRY(range->Recover(std::move(opened.ranges.at(kRange)),
                          {.first_life = std::exchange(first_life_, false)}, false));
  range->log().SaveHardStateOfRunning(true);
  Tick();
  return {};
}

void RangeFixture::StartLeading() {
  ASSERT_TRUE(Start());
  ASSERT_TRUE(world.RunUntil([this] { return range->replica().Serving(); }));
}

void RangeFixture::Crash() {
  loop->Halt();
  range.reset();
  environment.reset();
  log.reset();
  storage.reset();
  device.reset();
  loop.reset();
  disk.PowerCut();
  files.PowerCut();
}

void RangeFixture::SetFormat(FormatVersion format) {
  view_.format = format;
  if (environment) {
    environment->view = std::make_shared<ClusterView>(view_);
  }
}

void RangeFixture::Flush() {
  bool flushed = false;
  range->store().Flush([&flushed](const Status& status) { flushed = status.has_value(); });
  ASSERT_TRUE(world.RunUntil([&] { return flushed; }));
}

void RangeFixture::Tick() {
  range->Tick(loop->Now());
  loop->After(std::chrono::milliseconds(10), [this] { Tick(); });
}

void RangeFixture::Send(NodeId /*to*/, RangeId /*range*/, const PeerMessage& message) {
  if (const auto* ack = std::get_if<Ack>(&message)) {
    acks.push_back(*ack);
  }
}

AnswerPtr RangeFixture::Send(const Request& request) {
  auto answer = std::make_shared<Answer>();
  range->service().Handle(request, {answer});
  return answer;
}

AnswerPtr RangeFixture::Await(AnswerPtr answer) {
  EXPECT_TRUE(world.RunUntil([&] { return answer->outcome.has_value(); }));
  return answer;
}

WriteRequest RangeFixture::Put(std::string_view column, std::string_view value) {
  return {
      .id = {{7, 7}, ++requests_}, .row = row, .changes = {{MutationKind::kPut, column, value}}};
}

WriteRequest RangeFixture::Command(std::string_view name, std::vector<std::string_view> arguments) {
  return {.id = {{7, 7}, ++requests_},
          .row = row,
          .mode = WriteMode::kCommand,
          .command = {name, std::move(arguments)}};
}

GetRequest RangeFixture::Get(std::string_view column, Consistency consistency) const {
  return {consistency, row, {column}};
}

}  // namespace spinnaker
