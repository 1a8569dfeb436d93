#include "engine/table/memtable.h"

#include <algorithm>
#include <array>
#include <cstdint>
#include <new>
#include <utility>

#include "engine/base/check.h"
#include "engine/base/prefetch.h"
#include "engine/table/key_search.h"

namespace spinnaker {
namespace {

constexpr size_t kNodeKeys = 32;

}  // namespace

// The key and the value follow it.
struct Memtable::Item {
  Lsn lsn;
  uint32_t key_size : 31;
  uint32_t tombstone : 1;
  uint32_t value_size;

  [[nodiscard]] std::string_view key() const {
    return {reinterpret_cast<const char*>(this + 1), key_size};
  }

  [[nodiscard]] Entry entry() const {
    return {key(), {key().data() + key_size, value_size}, lsn, tombstone != 0};
  }
};

// A leaf, or the keys of a branch. A search reads no item unless heads are equal.
struct Memtable::Node {
  bool leaf = true;
  uint16_t count = 0;
  uint32_t prefix_size = 0;  // Every key here starts with this many of the first one's bytes.
  Node* next = nullptr;      // The leaf to the right.
  std::array<char, 48> short_prefix;
  std::array<KeyHead, kNodeKeys> heads;
  std::array<const Item*, kNodeKeys> items;

  [[nodiscard]] std::string_view prefix() const {
    return {prefix_size <= short_prefix.size() ? short_prefix.data() : items[0]->key().data(),
            prefix_size};
  }

  [[nodiscard]] KeyPosition Search(std::string_view key) const {
    return SearchKeys(prefix(), {heads.data(), count}, key,
                      [this](size_t i) { return items[i]->key().substr(prefix_size); });
  }

  // Needs room for one more.
  void Put(const Item& item) {
    if (const KeyPosition position = Search(item.key()); position.exact) {
      items[position.index] = &item;
    } else {
      Insert(position.index, &item);
    }
  }

  void Insert(size_t index, const Item* item) {
    const std::string_view key = item->key();
    const bool inside = index > 0 && index < count;
    const bool has_prefix = inside || (count > 0 && key.starts_with(prefix()));
    std::copy_backward(heads.data() + index, heads.data() + count, heads.data() + count + 1);
    std::copy_backward(items.data() + index, items.data() + count, items.data() + count + 1);
    items[index] = item;
    ++count;
    if (has_prefix) {
      heads[index] = HeadOf(key.substr(prefix_size));
    } else {
      ChoosePrefix();
    }
  }

  // Takes keys [from, to) of `other`, which may be this node.
  void TakeKeys(const Node& other, size_t from, size_t to) {
    prefix_size = other.prefix_size;
    short_prefix = other.short_prefix;
    count = to - from;
    for (size_t i = 0; i < count; ++i) {
      heads[i] = other.heads[from + i];
      items[i] = other.items[from + i];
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
struct Memtable::Branch : Node {
  Branch() { leaf = false; }

  [[nodiscard]] size_t ChildFor(std::string_view key) const {
    const KeyPosition position = Search(key);
    const size_t index = position.index + (position.exact ? 1 : 0);
    Prefetch(children[index], sizeof(Node));
    return index;
  }

  std::array<Node*, kNodeKeys + 1> children;
};

class Memtable::LeafCursor final : public Cursor {
 public:
  explicit LeafCursor(const Memtable& memtable) : memtable_(&memtable) {}

  Status Seek(std::string_view key) override {
    leaf_ = memtable_->LeafFor(key);
    index_ = leaf_ == nullptr ? 0 : leaf_->Search(key).index;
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
  void Load() {
    if (leaf_ != nullptr && index_ == leaf_->count) {
      leaf_ = leaf_->next;
      index_ = 0;
      if (leaf_ != nullptr && leaf_->next != nullptr) {
        Prefetch(leaf_->next, sizeof(Node));
      }
    }
    valid_ = leaf_ != nullptr;
    if (valid_) {
      entry_ = leaf_->items[index_]->entry();
    }
  }

  // Items lie in the order of their arrival, so a flush would miss the cache on each. Those to
  // come are likely to be the size of this one.
  void PrefetchAhead() const {
    constexpr size_t kAhead = 12;
    const size_t size = std::min(sizeof(Item) + entry_.key.size() + entry_.value.size(), kKiB / 2);
    const bool here = index_ + kAhead < leaf_->count;
    const Node* const leaf = here ? leaf_ : leaf_->next;
    const size_t index = index_ + kAhead - (here ? 0 : leaf_->count);
    if (leaf != nullptr && index < leaf->count) {
      Prefetch(leaf->items[index], size + kCacheLineBytes);
    }
  }

  const Memtable* memtable_;
  const Node* leaf_ = nullptr;
  size_t index_ = 0;
};

template <typename T>
T* Memtable::NewNode() {
  return new (arena_.Allocate(sizeof(T), kCacheLineBytes)) T;
}

const Memtable::Item* Memtable::NewItem(const Entry& entry) {
  char* const bytes =
      arena_.Allocate(sizeof(Item) + entry.key.size() + entry.value.size(), alignof(Item));
  Item* const item = new (bytes) Item;
  item->lsn = entry.lsn;
  item->key_size = entry.key.size();
  item->tombstone = entry.tombstone ? 1 : 0;
  item->value_size = entry.value.size();
  entry.key.copy(bytes + sizeof(Item), entry.key.size());
  entry.value.copy(bytes + sizeof(Item) + entry.key.size(), entry.value.size());
  return item;
}

void Memtable::Put(const Entry& entry) {
  has_row_tombstones_ = has_row_tombstones_ || entry.deletes_row();
  if (root_ == nullptr) {
    root_ = NewNode<Node>();
    min_version_ = entry.version();
  }
  unsettled_[unsettled_count_++] = NewItem(entry);
  if (unsettled_count_ == kBatchItems) {
    Settle();
  }
  used_bytes_ = arena_.used_bytes();
  held_bytes_ = arena_.held_bytes();
}

// The whole batch goes down one level at a time, so each node is fetched while others are searched.
void Memtable::Settle() {
  const size_t count = std::exchange(unsettled_count_, 0);
  if (count == 0) {
    return;
  }
  std::array<Node*, kBatchItems> nodes;
  std::fill_n(nodes.begin(), count, root_);
  while (!nodes[0]->leaf) {
    for (size_t i = 0; i < count; ++i) {
      const auto& branch = static_cast<const Branch&>(*nodes[i]);
      nodes[i] = branch.children[branch.ChildFor(unsettled_[i]->key())];
    }
  }
  for (size_t i = 0; i < count; ++i) {
    if (nodes[i] != nullptr && nodes[i]->count < kNodeKeys) {
      nodes[i]->Put(*unsettled_[i]);
      continue;
    }
    // The leaf is split, so the others that were bound for it must find their way again.
    Node* const full = nodes[i];
    std::replace(nodes.begin() + i, nodes.begin() + count, full, static_cast<Node*>(nullptr));
    InsertFromRoot(*unsettled_[i]);
  }
}

// Splitting full nodes on the way down leaves every parent with room for a split below it.
void Memtable::InsertFromRoot(const Item& item) {
  if (root_->count == kNodeKeys) {
    auto* const root = NewNode<Branch>();
    root->children[0] = root_;
    root_ = root;
    SplitChild(*root, 0);
  }
  Node* node = root_;
  while (!node->leaf) {
    auto& branch = static_cast<Branch&>(*node);
    size_t index = branch.ChildFor(item.key());
    if (branch.children[index]->count == kNodeKeys) {
      SplitChild(branch, index);
      index = branch.ChildFor(item.key());
    }
    node = branch.children[index];
  }
  node->Put(item);
}

void Memtable::SplitChild(Branch& parent, size_t index) {
  constexpr size_t kHalf = kNodeKeys / 2;
  Node& left = *parent.children[index];
  const Item* const separator = left.items[kHalf];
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
  parent.Insert(index, separator);
}

const Memtable::Node* Memtable::LeafFor(std::string_view key) const {
  SPIN_CHECK(unsettled_count_ == 0);
  const Node* node = root_;
  while (node != nullptr && !node->leaf) {
    const auto& branch = static_cast<const Branch&>(*node);
    node = branch.children[branch.ChildFor(key)];
  }
  return node;
}

std::optional<Entry> Memtable::Find(std::string_view key) const {
  if (const Node* const leaf = LeafFor(key)) {
    if (const KeyPosition position = leaf->Search(key); position.exact) {
      return leaf->items[position.index]->entry();
    }
  }
  return std::nullopt;
}

std::unique_ptr<Cursor> Memtable::NewCursor() const { return std::make_unique<LeafCursor>(*this); }

}  // namespace spinnaker
