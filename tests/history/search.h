#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <queue>
#include <tuple>
#include <utility>
#include <vector>

#include "engine/base/check.h"
#include "tests/history/history.h"

namespace spinnaker::history {

// Looks for an order of calls that agrees with real time and in which a model gives each answer
// that was given. This is the search of Wing and Gong, with Lowe's memory of visited states.
//
// Calls that certainly took effect form chains, each of which keeps its order. An uncertain call
// takes effect once or never. The cost is exponential in the number of chains and of uncertain
// calls, so workloads keep both small. `State` starts as State{}, and has operator<=>.
template <typename State, typename Call>
class Search {
 public:
  // Runs the call on the state. False if it cannot have been answered as it was.
  using Model = std::function<bool(State&, const Call&)>;

  // Where the order that explains the most calls ends.
  struct DeadEnd {
    State state;
    std::vector<Call> next;  // What real time allows next. The model refuses each.
    bool cut_short = false;  // The search gave up, so there may be an order after all.
  };

  explicit Search(Model model) : model_(std::move(model)) {}

  void AddCertain(uint32_t chain, Call call, Tick start, Tick end) {
    std::vector<Certain>& calls = chains_[IndexOf(chain)];
    calls.push_back({std::move(call), start, end});
    for (size_t index = calls.size() - 1; index > 0 && calls[index - 1].first_end > end; --index) {
      calls[index - 1].first_end = end;
    }
    ++certain_;
  }

  // It comes after the calls that the chain has so far, but may come after later ones too.
  void AddUncertain(uint32_t chain, Call call, Tick start) {
    SPIN_CHECK(uncertain_.size() < 64);
    const size_t index = IndexOf(chain);
    uncertain_.push_back({std::move(call), start, index, chains_[index].size()});
  }

  // Nothing if there is an order.
  [[nodiscard]] std::optional<DeadEnd> Run() {
    Visit({std::vector<size_t>(chains_.size()), State{}}, 0, 0);
    Node furthest = frontier_.top();
    for (size_t budget = kSpareSteps + 4 * certain_; !frontier_.empty() && budget > 0; --budget) {
      const Node node = frontier_.top();
      frontier_.pop();
      if (node.done == certain_) {
        return std::nullopt;
      }
      furthest = node.done > furthest.done ? node : furthest;
      if (node.guessing) {
        TryUncertain(node);
      } else {
        TryCertain(node);
      }
    }
    DeadEnd end{furthest.point->second, {}, !frontier_.empty()};
    for (const size_t chain : ReadyChains(furthest.point->first)) {
      end.next.push_back(chains_[chain][furthest.point->first[chain]].call);
    }
    return end;
  }

 private:
  static constexpr size_t kSpareSteps = 1'000'000;

  struct Certain {
    Call call;
    Tick start;
    Tick first_end;  // Among this call and the later ones of its chain.
  };

  struct Uncertain {
    Call call;
    Tick start;
    size_t chain;
    size_t after;
  };

  using Places = std::vector<size_t>;  // How many calls of each chain are done.
  using Point = std::pair<Places, State>;

  struct Node {
    const Point* point;
    size_t done;
    uint64_t used;  // A bit for each uncertain call.
    bool guessing;  // Its certain calls have been tried, and the uncertain ones are left.

    // The furthest goes first, and among those the one that leaves most uncertain calls for later.
    bool operator<(const Node& other) const {
      return std::tuple(done, -std::popcount(used), !guessing) <
             std::tuple(other.done, -std::popcount(other.used), !other.guessing);
    }
  };

  size_t IndexOf(uint32_t chain) {
    const size_t index = indexes_.try_emplace(chain, chains_.size()).first->second;
    chains_.resize(indexes_.size());
    return index;
  }

  // A call that starts after this cannot be next.
  [[nodiscard]] Tick FirstEnd(const Places& places) const {
    Tick first = kNever;
    for (size_t chain = 0; chain < chains_.size(); ++chain) {
      if (places[chain] < chains_[chain].size()) {
        first = std::min(first, chains_[chain][places[chain]].first_end);
      }
    }
    return first;
  }

  [[nodiscard]] std::vector<size_t> ReadyChains(const Places& places) const {
    const Tick limit = FirstEnd(places);
    std::vector<size_t> ready;
    for (size_t chain = 0; chain < chains_.size(); ++chain) {
      if (places[chain] < chains_[chain].size() && chains_[chain][places[chain]].start < limit) {
        ready.push_back(chain);
      }
    }
    return ready;
  }

  void TryCertain(const Node& node) {
    for (const size_t chain : ReadyChains(node.point->first)) {
      Point next = *node.point;
      if (model_(next.second, chains_[chain][next.first[chain]++].call)) {
        Visit(std::move(next), node.done + 1, node.used);
      }
    }
    frontier_.push({node.point, node.done, node.used, true});
  }

  void TryUncertain(const Node& node) {
    const Places& places = node.point->first;
    const Tick limit = FirstEnd(places);
    for (size_t index = 0; index < uncertain_.size(); ++index) {
      const Uncertain& guess = uncertain_[index];
      const uint64_t bit = uint64_t{1} << index;
      if ((node.used & bit) != 0 || guess.start > limit || places[guess.chain] < guess.after) {
        continue;
      }
      if (Point next = *node.point; model_(next.second, guess.call)) {
        Visit(std::move(next), node.done, node.used | bit);
      }
    }
  }

  // A point that was reached with only some of these uncertain calls has nothing new to offer.
  void Visit(Point point, size_t done, uint64_t used) {
    auto& [kept, ways] = *visited_.try_emplace(std::move(point)).first;
    if (std::ranges::none_of(ways, [used](uint64_t way) { return (way & ~used) == 0; })) {
      ways.push_back(used);
      frontier_.push({&kept, done, used, false});
    }
  }

  Model model_;
  std::map<uint32_t, size_t> indexes_;
  std::vector<std::vector<Certain>> chains_;
  size_t certain_ = 0;
  std::vector<Uncertain> uncertain_;
  std::map<Point, std::vector<uint64_t>> visited_;
  std::priority_queue<Node> frontier_;
};

}  // namespace spinnaker::history
