// Containers for the code that is compiled once for each variant.
//
// std::vector and std::unique_ptr bring some seventy small functions for each type that they hold.
// Those would be three quarters of all the functions that the compiler has to go through.
#pragma once

#include "simd/vectors.hpp"

// A zeroed array on a cache-line boundary.
template <class Item>
class Buffer {
public:
    Buffer() = default;
    explicit Buffer(Index count)
        : items_(static_cast<Item*>(allocate_zeroed(count, sizeof(Item)))), count_(count) {}
    Buffer(Buffer&& other) noexcept : items_(other.items_), count_(other.count_) {
        other.items_ = nullptr;
    }
    Buffer& operator=(Buffer&& other) noexcept {
        std::swap(items_, other.items_);
        std::swap(count_, other.count_);
        return *this;
    }
    ~Buffer() { release(items_, count_ * sizeof(Item)); }

    void clear() {
        if (count_) std::memset(static_cast<void*>(items_), 0, count_ * sizeof(Item));
    }
    Index size() const { return count_; }
    Item* data() const { return items_; }
    Item* begin() const { return items_; }
    Item* end() const { return items_ + count_; }
    Item& operator[](Index i) const { return items_[i]; }

private:
    Item* items_ = nullptr;
    Index count_ = 0;
};

// What the kernels need of std::unique_ptr.
template <class Item>
class Owned {
public:
    explicit Owned(Item* item = nullptr) : item_(item) {}
    Owned(Owned&& other) noexcept : item_(other.item_) { other.item_ = nullptr; }
    ~Owned() { delete item_; }

    void reset(Item* item = nullptr) {
        delete item_;
        item_ = item;
    }
    explicit operator bool() const { return item_; }
    Item* get() const { return item_; }
    Item* operator->() const { return item_; }
    Item& operator*() const { return *item_; }

private:
    Item* item_;
};

// What they need of std::vector. Arguments must not refer to the list's own items.
template <class Item>
class List {
public:
    List() = default;
    explicit List(std::size_t count) : List() { resize(count); }
    List(std::size_t count, const Item& value) : List() { resize(count, value); }
    List(List&& other) noexcept : items_(other.items_), size_(other.size_), room_(other.room_) {
        other.items_ = nullptr, other.size_ = other.room_ = 0;
    }
    ~List() {
        clear();
        ::operator delete(items_);
    }

    void clear() {
        while (size_) items_[--size_].~Item();
    }
    template <class... Arguments>
    void resize(std::size_t count, const Arguments&... arguments) {
        while (size_ > count) items_[--size_].~Item();
        if (count > room_) reserve(count);
        for (; size_ < count; ++size_) new (items_ + size_) Item(arguments...);
    }
    template <class... Arguments>
    Item& emplace_back(Arguments&&... arguments) {
        if (size_ == room_) reserve(2 * size_ + 4);
        new (items_ + size_) Item(static_cast<Arguments&&>(arguments)...);
        return items_[size_++];
    }
    void push_back(Item item) { emplace_back(static_cast<Item&&>(item)); }

    FASTSIM_NOINLINE void reserve(std::size_t room) {
        static_assert(alignof(Item) <= alignof(std::max_align_t));
        if (room <= room_) return;
        if (room > std::numeric_limits<Index>::max() / sizeof(Item)) throw std::bad_alloc();
        Item* const moved = static_cast<Item*>(::operator new(room * sizeof(Item)));
        for (std::size_t i = 0; i < size_; ++i) {
            new (moved + i) Item(static_cast<Item&&>(items_[i]));
            items_[i].~Item();
        }
        ::operator delete(items_);
        items_ = moved, room_ = room;
    }

    std::size_t size() const { return size_; }
    bool empty() const { return !size_; }
    Item* data() const { return items_; }
    Item* begin() const { return items_; }
    Item* end() const { return items_ + size_; }
    Item& back() const { return items_[size_ - 1]; }
    Item& operator[](std::size_t i) const { return items_[i]; }
    Item& at(std::size_t i) const {
        if (i >= size_) throw std::out_of_range("an index is past the end of a list");
        return items_[i];
    }

private:
    Item* items_ = nullptr;
    std::size_t size_ = 0, room_ = 0;
};
