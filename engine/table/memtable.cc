#include "engine/table/memtable.h"

#include <algorithm>
#include <array>
#include <cstdint>
#include <new>

#include "engine/table/key_search.h"

namespace spinnaker {
namespace {

constexpr size_t kNodeKeys = 32;
constexpr size_t kCacheLineBytes = 64;

void PrefetchLines(const void* start, size_t size) {
  for (size_t offset = 0; offset < size; offset += kCacheLineBytes) {
    __builtin_prefetch(static_cast<const char*>(start) + offset);
  }
}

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

  // All but the key. The value must fit.
  void Assign(const Entry& entry) {
    lsn = entry.lsn;
    tombstone = entry.tombstone ? 1 : 0;
    value_size = entry.value.size();
    entry.value.copy(reinterpret_cast<char*>(this + 1) + key_size, value_size);
  }
};

// A leaf, or the keys of a branch. A search reads no item unless heads are equal.
struct Memtable::Node {
  bool leaf = true;
  uint16_t count = 0;
  uint32_t prefix_size = 0;  // Every key here starts with this many of the first one's bytes.
  Node* next = nullptr;      // The leaf to the right.
  std::array<char, 48> short_prefix;
  std::array<uint64_t, kNodeKeys> heads;
  std::array<Item*, kNodeKeys> items;

  [[nodiscard]] std::string_view prefix() const {
    return {prefix_size <= short_prefix.size() ? short_prefix.data() : items[0]->key().data(),
            prefix_size};
  }

  [[nodiscard]] KeyPosition Search(std::string_view key) const {
    return SearchKeys(prefix(), {heads.data(), count}, key,
                      [this](size_t i) { return items[i]->key().substr(prefix_size); });
  }

  void Insert(size_t index, Item* item) {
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
    PrefetchLines(children[index], sizeof(Node));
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
    Settle();
    return {};
  }

  Status Next() override {
    ++index_;
    Settle();
    if (valid_) {
      PrefetchAhead();
    }
    return {};
  }

 private:
  void Settle() {
    if (leaf_ != nullptr && index_ == leaf_->count) {
      leaf_ = leaf_->next;
      index_ = 0;
      if (leaf_ != nullptr && leaf_->next != nullptr) {
        PrefetchLines(leaf_->next, sizeof(Node));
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
    constexpr size_t kAhead = 4;
    const size_t size = std::min(sizeof(Item) + entry_.key.size() + entry_.value.size(), kKiB / 2);
    const bool here = index_ + kAhead < leaf_->count;
    const Node* const leaf = here ? leaf_ : leaf_->next;
    const size_t index = index_ + kAhead - (here ? 0 : leaf_->count);
    if (leaf != nullptr && index < leaf->count) {
      PrefetchLines(leaf->items[index], size + kCacheLineBytes);
    }
  }

  const Memtable* memtable_;
  const Node* leaf_ = nullptr;
  size_t index_ = 0;
};

template <typename T>
T* Memtable::NewNode() {
  return new (arena_.Allocate(sizeof(T))) T;
}

Memtable::Item* Memtable::NewItem(const Entry& entry) {
  char* const bytes = arena_.Allocate(sizeof(Item) + entry.key.size() + entry.value.size());
  Item* const item = new (bytes) Item;
  item->key_size = entry.key.size();
  entry.key.copy(bytes + sizeof(Item), entry.key.size());
  item->Assign(entry);
  return item;
}

void Memtable::Put(const Entry& entry) {
  has_row_tombstones_ = has_row_tombstones_ || entry.deletes_row();
  if (root_ == nullptr) {
    root_ = NewNode<Node>();
    min_version_ = entry.version();
  } else if (root_->count == kNodeKeys) {
    auto* const root = NewNode<Branch>();
    root->children[0] = root_;
    root_ = root;
    SplitChild(*root, 0);
  }

  // Splitting full nodes on the way down leaves every parent with room for a split below it.
  Node* node = root_;
  while (!node->leaf) {
    auto& branch = static_cast<Branch&>(*node);
    size_t index = branch.ChildFor(entry.key);
    if (branch.children[index]->count == kNodeKeys) {
      SplitChild(branch, index);
      index = branch.ChildFor(entry.key);
    }
    node = branch.children[index];
  }

  const KeyPosition position = node->Search(entry.key);
  if (!position.exact) {
    node->Insert(position.index, NewItem(entry));
  } else if (Item*& item = node->items[position.index]; entry.value.size() <= item->value_size) {
    item->Assign(entry);
  } else {
    item = NewItem(entry);
  }
}

void Memtable::SplitChild(Branch& parent, size_t index) {
  constexpr size_t kHalf = kNodeKeys / 2;
  Node& left = *parent.children[index];
  Item* const separator = left.items[kHalf];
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
