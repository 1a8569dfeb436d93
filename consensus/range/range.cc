#include "consensus/range/range.h"

#include <utility>

#include "engine/base/logging.h"

namespace spinnaker {

Range::Range(RangeEnvironment& environment, RangeId id)
    : context_{environment, id, replica_, [this] { Touch(); }},
      replica_(environment.view->self, environment.options.replica,
               {log_, links_, election_, state_}) {}

Status Range::TakeStore(std::unique_ptr<Store> store, const RangeRoute& route) {
  context_.store = std::move(store);
  service_.Open();
  SPIN_ASSIGN(loaded_, state_.Load(route));
  return {};
}

Status Range::Recover(RecoveredRange recovered, const Provenance& provenance,
                      bool survives_damage) {
  const RangeEnvironment& environment = context_.environment;
  // An uninitialized replica takes no records, so any that the log has were another store's.
  const bool uninitialized = store().flushed().sequence == 0 && loaded_.descriptor.generation > 0;
  const bool lost_records =
      recovered.gap || loaded_.lost_descriptor || (uninitialized && !recovered.records.empty());
  HardState& hard_state = recovered.hard_state;
  hard_state.sound = IsSoundAfterRecovery(provenance,
                                          {.has_hard_state = recovered.known,
                                           .was_sound = hard_state.sound,
                                           .acked_from_memory = hard_state.acks_from_memory,
                                           .born_sound = loaded_.born_sound,
                                           .lost_records = lost_records},
                                          environment.options.replica.durability);
  if (lost_records) {
    const Error error{Code::kCorrupt, fmt::format("the tables of range {} are older than the log: "
                                                  "files under {} have been lost or replaced",
                                                  Raw(id()), environment.options.data_dir)};
    if (!survives_damage) {
      return Fail(error);
    }
    Alarm("{}", error.message);
    // The hard state goes first, or a crash could leave a sound replica with an empty log.
    environment.log->SaveHardState(id(), hard_state);
    environment.log->Reset(id(), store().flushed());
    recovered.committed = 0;
    recovered.records.clear();
  }
  for (const std::string& record : recovered.records) {
    SPIN_TRY(state_.CheckRecovered(RecordView(record)));
  }
  Start(std::move(recovered), std::nullopt);
  return {};
}

HardState Range::FirstHardState(bool sound, bool split_off) const {
  return log_.HardStateOf(
      Epoch{}, sound || (split_off && loaded_.born_sound) || context_.environment.peers == nullptr);
}

void Range::Start(RecoveredRange recovered, std::optional<SplitOrigin> origin) {
  ReportSpan();  // Before a split is replayed.
  replica_.Recover({recovered.hard_state.promised, recovered.hard_state.sound, store().flushed(),
                    loaded_.descriptor, recovered.committed, std::move(recovered.records), origin},
                   context_.loop().Now());
  if (const RangeRoute* route = context_.view().routes.FindRange(id())) {
    SetRoute(*route);
  }
  started_ = true;
  state_.EndReplay();
  log_.Release();
}

void Range::SetRoute(const RangeRoute& route) {
  replica_.SetTarget(route.goal(), route.generation, route.joining);
  TickUnlessQuiescent();
}

void Range::ReportSpan() const { context_.environment.control.OnHeld(id(), store().span()); }

void Range::OnInstalled() {
  ReportSpan();
  service_.OnInstalled();
}

// A leader that still feeds it may just have made it a member.
bool Range::Idle() const {
  return !replica_.leads() && replica_.leader() == kNoNode && !replica_.installing() &&
         !state_.IsSplitting() && holds_.use_count() == 1;
}

std::unique_ptr<Store> Range::Dismantle() {
  election_.Withdraw();
  service_.Close();
  shipping_.OnRoleChanged();
  return std::move(context_.store);
}

void Range::Touch() {
  if (!std::exchange(touched_, true)) {
    context_.loop().Defer(lifetime_.Bind([this] { EndTurn(context_.loop().Now()); }));
  }
}

void Range::EndTurn(Instant now) {
  service_.Resume();
  backup_source_.Resume();
  touched_ = false;
  replica_.Transmit(now);
  TickUnlessQuiescent();
}

void Range::TickUnlessQuiescent() {
  if (!awake_.listed() && started_ && !(replica_.Quiescent() && store().HasRoom())) {
    RequestTick();
  }
}

void Range::Tick(Instant now) {
  replica_.Tick(now);
  service_.Tick(now);
  shipping_.Tick(now);
  reshaper_.Tick(now);
  if (!touched_) {
    touched_ = true;
    EndTurn(now);
  }
}

void Range::Receive(NodeId from, const PeerMessage& message) {
  if (const auto* chunk = std::get_if<ShipmentChunk>(&message)) {
    shipping_.OnChunk(from, *chunk);
  } else {
    replica_.Receive(from, message, context_.loop().Now());
  }
  Touch();
}

void Range::OnLink(NodeId peer, bool up) {
  if (up) {
    replica_.OnLinkUp(peer);
    Touch();
  } else {
    shipping_.OnLinkLost(peer);
    replica_.OnLinkLost(peer);
    TickUnlessQuiescent();
  }
}

void Range::OnForced(LogTicket through) {
  if (replica_.awaits_force()) {
    replica_.OnForced(through);
    log_.Release();
    Touch();
  }
  if (replica_.awaits_force()) {
    forcing_.List();
  }
}

void Range::OnRoleChanged() {
  service_.OnRoleChanged();
  shipping_.OnRoleChanged();
  reshaper_.OnRoleChanged();
  backup_source_.OnRoleChanged();
  Touch();
}

void Range::Retire() {
  replica_.Retire();
  Touch();
}

void Range::ReturnLeadership(NodeId preferred) {
  replica_.ReturnLeadership(preferred);
  Touch();
}

std::optional<Sequence> Range::ProposeCheck() {
  if (!replica_.Serving() || !replica_.HasRoom()) {
    return std::nullopt;
  }
  const Lsn lsn = replica_.NextLsn();
  replica_.ProposeRecord(RecordView(EncodeRecord(lsn, RecordKind::kCheck)));
  Touch();
  return lsn.sequence;
}

}  // namespace spinnaker
