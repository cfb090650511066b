#include "tests/simulation/model_queue.h"

#include <algorithm>
#include <tuple>
#include <utility>

#include "google/protobuf/util/time_util.h"

namespace promised::test {
namespace {

using google::protobuf::util::TimeUtil;

// A lease may count against the rate for this fraction of a period too long.
constexpr int kPartsOfPeriod = 32;

}  // namespace

bool ModelQueue::Configure(const v1::ConfigureQueueRequest& request) {
  const std::tuple before(paused_, concurrency_, count_, period_);
  if (request.has_paused()) paused_ = request.paused();
  if (request.has_concurrency()) concurrency_ = request.concurrency();
  if (request.has_rate()) {
    count_ = request.rate().count();
    const Micros period(count_ == 0 ? 0
                                    : TimeUtil::DurationToMicroseconds(request.rate().period()));
    if (count_ == 0) grants_.clear();
    for (Granted& grant : grants_) grant.must_count &= period == period_;
    period_ = period;
    longest_period_ = std::max(longest_period_, period);
  }
  return before != std::tuple(paused_, concurrency_, count_, period_);
}

void ModelQueue::CopySettingsTo(v1::Queue& queue) const {
  queue.set_paused(paused_);
  queue.set_concurrency(concurrency_);
  queue.mutable_rate()->set_count(count_);
  *queue.mutable_rate()->mutable_period() = TimeUtil::MicrosecondsToDuration(period_.count());
}

bool ModelQueue::RateAllows(Micros now) const {
  const auto counts = [&](const Granted& one) {
    return one.must_count && one.time + period_ > now;
  };
  return count_ == 0 || std::cmp_less(std::ranges::count_if(grants_, counts), count_);
}

bool ModelQueue::RateClearlyAllows(Micros now) const {
  const auto may_count = [&](const Granted& one) {
    return one.latest_time + period_ + longest_period_ / kPartsOfPeriod > now;
  };
  return count_ == 0 || std::cmp_less(std::ranges::count_if(grants_, may_count), count_);
}

void ModelQueue::Grant(Micros now) {
  if (count_ == 0) return;
  for (Granted& grant : grants_) grant.must_count &= grant.time + period_ > now;
  grants_.push_back({now, grants_.empty() ? now : std::max(now, grants_.back().latest_time)});
}

void ModelQueue::MoveGrants(Micros by) {
  for (Granted& grant : grants_) {
    grant.time += by;
    grant.latest_time += by;
  }
}

}  // namespace promised::test
