#include "engine/table/item_tree.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <new>
#include <utility>

#include "engine/base/prefetch.h"
#include "engine/table/key_search.h"

namespace spinnaker {

// A key of a node, with its head relative to the node's prefix.
struct HeadedItem {
  KeyHead head;
  const MemtableItem* item;

  bool operator<(const HeadedItem& other) const {
    return head != other.head ? head < other.head : item->key() < other.item->key();
  }
};

namespace {

constexpr size_t kNodeKeys = 64;
constexpr size_t kTailKeys = 16;

using SortedTail = std::array<HeadedItem, kTailKeys>;

}  // namespace

// A leaf, or the keys of a branch. A search reads no item unless heads are equal.
struct ItemTree::Node {
  // What an insertion reads is in the first cache line.
  bool leaf = true;
  uint8_t count = 0;
  uint8_t sorted = 0;        // The rest are the tail. A branch has none.
  uint32_t prefix_size = 0;  // Every key here starts with this many of the first one's bytes.
  Node* next = nullptr;      // The leaf to the right.
  std::array<char, 48> short_prefix;
  std::array<KeyHead, kNodeKeys> heads;
  std::array<const MemtableItem*, kNodeKeys> items;

  [[nodiscard]] bool full() const { return count == kNodeKeys; }
  [[nodiscard]] HeadedItem at(size_t i) const { return {heads[i], items[i]}; }

  void Set(size_t i, HeadedItem key) {
    heads[i] = key.head;
    items[i] = key.item;
  }

  [[nodiscard]] std::string_view prefix() const {
    return {prefix_size <= short_prefix.size() ? short_prefix.data() : items[0]->key().data(),
            prefix_size};
  }

  // Among the keys that are sorted.
  [[nodiscard]] KeyPosition Search(std::string_view key) const {
    return SearchKeys(prefix(), {heads.data(), sorted}, key,
                      [this](size_t i) { return items[i]->key().substr(prefix_size); });
  }

  // Gives the size of the tail. A key's place is the count of smaller heads, which takes no branch.
  size_t SortTail(SortedTail& tail) const {
    uint32_t taken = 0;
    for (size_t i = sorted; i < count; ++i) {
      size_t place = 0;
      for (size_t other = sorted; other < count; ++other) {
        place += static_cast<size_t>(heads[other] < heads[i]);
      }
      // Equal heads find their place taken.
      size_t free = place + std::countr_one(taken >> place);
      taken |= 1U << free;
      for (; free > place && at(i) < tail[free - 1]; --free) {
        tail[free] = tail[free - 1];
      }
      tail[free] = at(i);
    }
    return count - sorted;
  }

  void MergeTail() {
    if (sorted == count) {
      return;
    }
    Prefetch(this, sizeof *this);
    SortedTail tail;
    size_t left = SortTail(tail);
    for (size_t old = sorted; left > 0; --left) {
      for (; old > 0 && tail[left - 1] < at(old - 1); --old) {
        Set(old + left - 1, at(old - 1));
      }
      Set(old + left - 1, tail[left - 1]);
    }
    sorted = count;
  }

  void Append(const MemtableItem& item) {
    const std::string_view key = item.key();
    if (count == 0 || SharedPrefixSize(key, prefix()) < prefix_size) {
      MergeTail();
      InsertSorted(Search(key).index, item);
      return;
    }
    Set(count++, {HeadOf(key.substr(prefix_size)), &item});
    if (count == sorted + kTailKeys) {
      MergeTail();
    }
  }

  // Needs a node without a tail.
  void InsertSorted(size_t index, const MemtableItem& item) {
    const std::string_view key = item.key();
    const bool inside = index > 0 && index < count;
    const bool has_prefix = inside || (count > 0 && key.starts_with(prefix()));
    std::copy_backward(heads.data() + index, heads.data() + count, heads.data() + count + 1);
    std::copy_backward(items.data() + index, items.data() + count, items.data() + count + 1);
    items[index] = &item;
    sorted = ++count;
    if (has_prefix) {
      heads[index] = HeadOf(key.substr(prefix_size));
    } else {
      ChoosePrefix();
    }
  }

  // Takes keys [from, to) of `other`, which has no tail and may be this node.
  void TakeKeys(const Node& other, size_t from, size_t to) {
    prefix_size = other.prefix_size;
    short_prefix = other.short_prefix;
    sorted = count = to - from;
    for (size_t i = 0; i < count; ++i) {
      Set(i, other.at(from + i));
    }
    // A longer prefix costs a visit to every item, and pays only where heads are equal.
    if (std::adjacent_find(heads.data(), heads.data() + count) != heads.data() + count) {
      ChoosePrefix();
    }
  }

  void ChoosePrefix() {
    for (size_t i = 0; i < count; ++i) {
      Prefetch(items[i], 2 * kCacheLineBytes);
    }
    const std::string_view first = items[0]->key();
    prefix_size = SharedPrefixSize(first, items[count - 1]->key());
    first.copy(short_prefix.data(), short_prefix.size());
    for (size_t i = 0; i < count; ++i) {
      heads[i] = HeadOf(items[i]->key().substr(prefix_size));
    }
  }
};

// Child i + 1 starts with key i.
struct ItemTree::Branch : Node {
  Branch() { leaf = false; }

  [[nodiscard]] size_t ChildFor(std::string_view key) const {
    const KeyPosition position = Search(key);
    return position.index + (position.exact ? 1 : 0);
  }

  std::array<Node*, kNodeKeys + 1> children;
};

class ItemTree::LeafCursor final : public Cursor {
 public:
  explicit LeafCursor(const ItemTree& tree) : tree_(&tree) {}

  Status Seek(std::string_view key) override {
    Enter(tree_->LeafFor(key));
    if (leaf_ != nullptr && SharedPrefixSize(key, leaf_->prefix()) < leaf_->prefix_size) {
      index_ = key < leaf_->prefix() ? 0 : leaf_->count;
    } else if (leaf_ != nullptr) {
      const KeyHead head = HeadOf(key.substr(leaf_->prefix_size));
      const auto before = [&](const HeadedItem& other) {
        return other.head != head ? other.head < head : other.item->key() < key;
      };
      index_ =
          std::partition_point(keys_.data(), keys_.data() + leaf_->count, before) - keys_.data();
    }
    Load();
    return {};
  }

  Status Next() override {
    ++index_;
    Load();
    if (valid_) {
      PrefetchAhead();
    }
    return {};
  }

 private:
  // Other threads may be reading the leaf too, so it is put in order here.
  void Enter(const Node* leaf) {
    leaf_ = leaf;
    index_ = 0;
    prefetched_ = false;
    if (leaf == nullptr) {
      return;
    }
    SortedTail tail;
    const size_t tail_keys = leaf->SortTail(tail);
    size_t old = 0;
    for (size_t taken = 0; taken <= tail_keys; ++taken) {
      for (; old < leaf->sorted && (taken == tail_keys || leaf->at(old) < tail[taken]); ++old) {
        keys_[old + taken] = leaf->at(old);
      }
      if (taken < tail_keys) {
        keys_[old + taken] = tail[taken];
      }
    }
  }

  void Load() {
    if (leaf_ != nullptr && index_ == leaf_->count) {
      Enter(leaf_->next);
      if (leaf_ != nullptr && leaf_->next != nullptr) {
        Prefetch(leaf_->next, sizeof(Node));
      }
    }
    valid_ = leaf_ != nullptr;
    if (valid_) {
      entry_ = keys_[index_].item->latest().entry();
    }
  }

  // Items lie in the order of their arrival, so a flush would miss the cache on each. Those to
  // come are likely to be the size of this one.
  void PrefetchAhead() {
    constexpr size_t kAhead = 6;
    // A short scan would not use them.
    if (++steps_ > 2 && !std::exchange(prefetched_, true)) {
      for (size_t i = index_; i < leaf_->count; ++i) {
        Prefetch(keys_[i].item, 1);
      }
    }
    if (index_ + kAhead < leaf_->count) {
      const size_t size = sizeof(MemtableItem) + entry_.key.size() + entry_.value.size();
      Prefetch(&keys_[index_ + kAhead].item->latest(), std::min(size, kKiB / 2) + kCacheLineBytes);
    }
  }

  const ItemTree* tree_;
  const Node* leaf_ = nullptr;
  std::array<HeadedItem, kNodeKeys> keys_;
  size_t index_ = 0;
  size_t steps_ = 0;
  bool prefetched_ = false;  // The first line of each item of the leaf.
};

template <typename T>
T* ItemTree::NewNode() {
  return new (arena_->Allocate(sizeof(T), kCacheLineBytes)) T;
}

// The whole batch goes down one level at a time, so each node is fetched while others are searched.
void ItemTree::Insert(std::span<const MemtableItem* const> batch) {
  if (batch.empty()) {
    return;
  }
  if (root_ == nullptr) {
    root_ = NewNode<Node>();
  }
  std::array<Node*, kMaxBatchItems> all;
  const std::span<Node*> nodes = std::span(all).first(batch.size());
  std::ranges::fill(nodes, root_);
  while (!nodes[0]->leaf) {
    for (size_t i = 0; i < batch.size(); ++i) {
      const auto& branch = static_cast<const Branch&>(*nodes[i]);
      nodes[i] = branch.children[branch.ChildFor(batch[i]->key())];
    }
    for (const Node* node : nodes) {
      Prefetch(node, 1);
    }
  }
  for (const Node* leaf : nodes) {
    Prefetch(leaf->heads.data() + leaf->count, 1);
    Prefetch(static_cast<const void*>(leaf->items.data() + leaf->count), 1);
  }
  for (size_t i = 0; i < batch.size(); ++i) {
    if (Node* const leaf = nodes[i]; leaf != nullptr && !leaf->full()) {
      leaf->Append(*batch[i]);
    } else {
      // The leaf is split, so the others that were bound for it must find their way again.
      std::ranges::replace(nodes, leaf, nullptr);
      InsertFromRoot(*batch[i]);
    }
  }
}

// Splitting full nodes on the way down leaves every parent with room for a split below it.
void ItemTree::InsertFromRoot(const MemtableItem& item) {
  if (root_->full()) {
    auto* const root = NewNode<Branch>();
    root->children[0] = root_;
    root_ = root;
    SplitChild(*root, 0);
  }
  Node* node = root_;
  while (!node->leaf) {
    auto& branch = static_cast<Branch&>(*node);
    size_t index = branch.ChildFor(item.key());
    if (branch.children[index]->full()) {
      SplitChild(branch, index);
      index = branch.ChildFor(item.key());
    }
    node = branch.children[index];
  }
  node->Append(item);
}

void ItemTree::SplitChild(Branch& parent, size_t index) {
  constexpr size_t kHalf = kNodeKeys / 2;
  Node& left = *parent.children[index];
  left.MergeTail();
  const MemtableItem& separator = *left.items[kHalf];
  Node* right = nullptr;
  if (left.leaf) {
    right = NewNode<Node>();
    right->TakeKeys(left, kHalf, kNodeKeys);
    right->next = left.next;
    left.next = right;
  } else {
    auto* const branch = NewNode<Branch>();
    branch->TakeKeys(left, kHalf + 1, kNodeKeys);
    std::copy_n(static_cast<Branch&>(left).children.data() + kHalf + 1, kHalf,
                branch->children.data());
    right = branch;
  }
  left.TakeKeys(left, 0, kHalf);

  Node** const children = parent.children.data();
  std::copy_backward(children + index + 1, children + parent.count + 1,
                     children + parent.count + 2);
  children[index + 1] = right;
  parent.InsertSorted(index, separator);
}

const ItemTree::Node* ItemTree::LeafFor(std::string_view key) const {
  const Node* node = root_;
  while (node != nullptr && !node->leaf) {
    const auto& branch = static_cast<const Branch&>(*node);
    node = branch.children[branch.ChildFor(key)];
    Prefetch(node, sizeof(Node));
  }
  return node;
}

std::unique_ptr<Cursor> ItemTree::NewCursor() const { return std::make_unique<LeafCursor>(*this); }

}  // namespace spinnaker
