// A zeroed array on a cache-line boundary.
#pragma once

template <class Item>
class Buffer {
public:
    explicit Buffer(Index count = 0) : count_(count) {
        if (count < 0 || count > std::numeric_limits<Index>::max() / Index(sizeof(Item))) {
            throw std::bad_alloc();
        }
        items_ = static_cast<Item*>(::operator new(count * sizeof(Item), kAlignment));
        clear();
    }
    Buffer(Buffer&& other) noexcept : items_(other.items_), count_(other.count_) {
        other.items_ = nullptr;
    }
    Buffer& operator=(Buffer&& other) noexcept {
        std::swap(items_, other.items_);
        std::swap(count_, other.count_);
        return *this;
    }
    ~Buffer() { ::operator delete(items_, kAlignment); }

    void clear() { std::memset(static_cast<void*>(items_), 0, count_ * sizeof(Item)); }
    Index size() const { return count_; }
    Item* data() const { return items_; }
    Item* begin() const { return items_; }
    Item* end() const { return items_ + count_; }
    Item& operator[](Index i) const { return items_[i]; }

private:
    static constexpr std::align_val_t kAlignment{64};
    Item* items_;
    Index count_;
};
