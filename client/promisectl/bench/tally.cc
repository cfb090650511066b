#include "client/promisectl/bench/tally.h"

#include <charconv>
#include <random>

#include "absl/strings/str_cat.h"

namespace promised::bench {
namespace {

constexpr std::size_t kWordDigits = 16;
constexpr std::uint64_t kOddMultiplier = 0x9e3779b97f4a7c15;

std::uint64_t Scramble(std::uint64_t word) {
  for (int round = 0; round < 3; ++round) word = (word ^ word >> 29) * kOddMultiplier + 1;
  return word;
}

void AppendWord(std::uint64_t word, std::string& out) {
  const std::size_t start = out.size();
  out.resize(start + kWordDigits);
  for (std::size_t i = 0; i < kWordDigits; ++i, word <<= 4) {
    out[start + i] = "0123456789abcdef"[word >> 60];
  }
}

std::uint64_t WordAt(std::string_view digits, std::size_t index) {
  std::uint64_t word = 0;
  const char* first = digits.data() + index * kWordDigits;
  std::from_chars(first, first + kWordDigits, word, 16);
  return word;
}

std::uint64_t RandomWord() {
  std::random_device device;
  return std::uniform_int_distribution<std::uint64_t>()(device);
}

}  // namespace

Tally::Tally(Extent extent, Clock::duration patience)
    : extent_(extent), patience_(patience), seed_(RandomWord()) {}

std::optional<std::uint64_t> Tally::Begin() {
  const Clock::time_point now = Clock::now();
  const MutexLock lock(mutex_);
  if (delivered_.empty()) {
    start_ = now;
  } else if (!status_.ok() || now - start_ >= extent_.duration ||
             delivered_.size() >= extent_.count) {
    return std::nullopt;
  }
  delivered_.push_back(false);
  return delivered_.size() - 1;
}

// The second word is the number XOR a hash of the first, so the number can be recovered from the
// id.
std::string Tally::Id(std::uint64_t number) const {
  const std::uint64_t first = Scramble(seed_ + number);
  std::string id;
  id.reserve(2 * kWordDigits);
  AppendWord(first, id);
  AppendWord(Scramble(first) ^ number, id);
  return id;
}

std::string Tally::Value(std::uint64_t number) const {
  std::string value;
  value.reserve(4 * kWordDigits);
  for (std::uint64_t word = ~seed_ + number; value.size() < 4 * kWordDigits;) {
    AppendWord(word = Scramble(word), value);
  }
  return value;
}

void Tally::Deliver(std::string_view id, std::string_view value) {
  const Clock::time_point now = Clock::now();
  if (id.size() != 2 * kWordDigits) return;
  const std::uint64_t first = WordAt(id, 0);
  const std::uint64_t number = WordAt(id, 1) ^ Scramble(first);
  if (first != Scramble(seed_ + number)) return;
  const bool intact = value == Value(number);

  MutexLock lock(mutex_);
  const bool awaited = number < delivered_.size() && !delivered_[number];
  if (!intact || !awaited) {
    lock.unlock();
    return Fail(absl::DataLossError(absl::StrCat(
        std::string(id), intact ? " was delivered twice" : " was delivered with a wrong value")));
  }
  delivered_[number] = true;
  last_delivery_ = now;
  if (++deliveries_ == delivered_.size()) caught_up_.NotifyAll();
}

void Tally::Fail(const absl::Status& why) {
  const MutexLock lock(mutex_);
  status_.Update(why);
  caught_up_.NotifyAll();
}

Clock::time_point Tally::last_delivery() const {
  const MutexLock lock(mutex_);
  return last_delivery_;
}

absl::StatusOr<Figures> Tally::Finish() {
  const MutexLock lock(mutex_);
  std::uint64_t before = deliveries_;
  for (auto deadline = Clock::now() + patience_; status_.ok() && deliveries_ < delivered_.size();) {
    if (caught_up_.WaitUntil(mutex_, deadline)) continue;
    deadline = Clock::now() + patience_;
    if (std::exchange(before, deliveries_) != deliveries_) continue;
    status_.Update(
        absl::DataLossError(absl::StrCat(delivered_.size() - deliveries_, " of ", delivered_.size(),
                                         " settlements were not delivered")));
  }
  if (!status_.ok()) return status_;
  const auto count = static_cast<double>(deliveries_);
  return Figures{{"lifecycles", count},
                 {"lifecycles_per_second", count / Seconds(last_delivery_ - start_)}};
}

}  // namespace promised::bench
