#pragma once

#include <algorithm>
#include <utility>
#include <vector>

namespace spinnaker {

// Those of many objects that need attention, in the order in which they asked for it, so that the
// others cost nothing. It outlives its places. Not thread-safe.
template <typename T>
class ReadyList {
 public:
  // One object's place. It must not be destroyed during a Call().
  class Place {
   public:
    Place(ReadyList& list, T& owner) : list_(list), owner_(owner) {}
    Place(const Place&) = delete;
    Place& operator=(const Place&) = delete;
    ~Place() { std::erase(list_.listed_, this); }

    [[nodiscard]] bool listed() const { return listed_; }
    void List() {
      if (!std::exchange(listed_, true)) {
        list_.listed_.push_back(this);
      }
    }

   private:
    friend class ReadyList;

    ReadyList& list_;
    T& owner_;
    bool listed_ = false;
  };

  // Takes each off the list and visits it. Whoever is listed meanwhile waits for the next call.
  template <typename Visit>
  void Call(Visit visit) {
    called_.swap(listed_);
    for (Place* place : called_) {
      place->listed_ = false;
      visit(place->owner_);
    }
    called_.clear();
  }

 private:
  std::vector<Place*> listed_;
  std::vector<Place*> called_;
};

}  // namespace spinnaker
