#include "tests/simulation/model_rate.h"

#include <algorithm>
#include <utility>

#include "google/protobuf/util/time_util.h"

namespace promised::test {
namespace {

using google::protobuf::util::TimeUtil;

// A lease may count against the rate for this fraction of a period too long.
constexpr int kPartsOfPeriod = 32;

}  // namespace

bool ModelRate::Set(const v1::Rate& rate) {
  const std::pair before(count_, period_);
  count_ = rate.count();
  const Micros period(count_ == 0 ? 0 : TimeUtil::DurationToMicroseconds(rate.period()));
  if (count_ == 0) grants_.clear();
  for (Granted& grant : grants_) grant.must_count &= period == period_;
  period_ = period;
  longest_period_ = std::max(longest_period_, period);
  return before != std::pair(count_, period_);
}

v1::Rate ModelRate::ToMessage() const {
  v1::Rate rate;
  rate.set_count(count_);
  *rate.mutable_period() = TimeUtil::MicrosecondsToDuration(period_.count());
  return rate;
}

bool ModelRate::Allows(Micros now, const std::string& group) const {
  const auto counts = [&](const Granted& one) {
    return one.group == group && one.must_count && one.time + period_ > now;
  };
  return count_ == 0 || std::cmp_less(std::ranges::count_if(grants_, counts), count_);
}

bool ModelRate::ClearlyAllows(Micros now, const std::string& group) const {
  const auto may_count = [&](const Granted& one) {
    return one.group == group && one.latest_time + period_ + longest_period_ / kPartsOfPeriod > now;
  };
  return count_ == 0 || std::cmp_less(std::ranges::count_if(grants_, may_count), count_);
}

void ModelRate::Grant(Micros now, const std::string& group) {
  if (count_ == 0) return;
  Expire(now);
  grants_.push_back(
      {group, now, grants_.empty() ? now : std::max(now, grants_.back().latest_time)});
}

void ModelRate::Expire(Micros now) {
  for (Granted& grant : grants_) grant.must_count &= grant.time + period_ > now;
}

void ModelRate::MoveGrants(Micros by) {
  for (Granted& grant : grants_) {
    grant.time += by;
    grant.latest_time += by;
  }
}

}  // namespace promised::test
