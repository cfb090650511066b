#pragma once

// The table of all operations. Include it only to do something different for each type of request,
// since operations.h answers every other question and compiles faster.

#include <tuple>

#include "proto/operations/announce.h"
#include "proto/operations/cancel.h"
#include "proto/operations/cancel_many.h"
#include "proto/operations/complete.h"
#include "proto/operations/configure_queue.h"
#include "proto/operations/control_schedule.h"
#include "proto/operations/create.h"
#include "proto/operations/delete.h"
#include "proto/operations/delete_namespace.h"
#include "proto/operations/get.h"
#include "proto/operations/heartbeat.h"
#include "proto/operations/join.h"
#include "proto/operations/move.h"
#include "proto/operations/record.h"
#include "proto/operations/reject.h"
#include "proto/operations/resolve.h"
#include "proto/operations/retry.h"
#include "proto/operations/retry_many.h"
#include "proto/operations/rotate_key.h"
#include "proto/operations/send.h"
#include "proto/operations/set_schedule.h"
#include "proto/operations/step.h"
#include "proto/operations/timer.h"

namespace promised::api {

// Ties a description to its field of v1::Operation.
template <Description Op>
struct Row : Op {
  constexpr Row(v1::Operation::RequestCase its_field,
                const typename Op::Request& (v1::Operation::*its_getter)() const,
                typename Op::Request* (v1::Operation::*its_setter)())
      : field(its_field), request(its_getter), mutable_request(its_setter) {}

  v1::Operation::RequestCase field;
  const typename Op::Request& (v1::Operation::*request)() const;
  typename Op::Request* (v1::Operation::*mutable_request)();
};

inline constexpr auto kTable = [] {
  using Op = v1::Operation;
  return std::tuple{
      Row<ops::Create>(Op::kCreate, &Op::create, &Op::mutable_create),
      Row<ops::Timer>(Op::kTimer, &Op::timer, &Op::mutable_timer),
      Row<ops::Join>(Op::kJoin, &Op::join, &Op::mutable_join),
      Row<ops::Step>(Op::kStep, &Op::step, &Op::mutable_step),
      Row<ops::Resolve>(Op::kResolve, &Op::resolve, &Op::mutable_resolve),
      Row<ops::Reject>(Op::kReject, &Op::reject, &Op::mutable_reject),
      Row<ops::Cancel>(Op::kCancel, &Op::cancel, &Op::mutable_cancel),
      Row<ops::Heartbeat>(Op::kHeartbeat, &Op::heartbeat, &Op::mutable_heartbeat),
      Row<ops::Complete>(Op::kComplete, &Op::complete, &Op::mutable_complete),
      Row<ops::Retry>(Op::kRetry, &Op::retry, &Op::mutable_retry),
      Row<ops::CancelMany>(Op::kCancelMany, &Op::cancel_many, &Op::mutable_cancel_many),
      Row<ops::RetryMany>(Op::kRetryMany, &Op::retry_many, &Op::mutable_retry_many),
      Row<ops::Delete>(Op::kDelete, &Op::delete_, &Op::mutable_delete_),
      Row<ops::DeleteNamespace>(Op::kDeleteNamespace, &Op::delete_namespace,
                                &Op::mutable_delete_namespace),
      Row<ops::ConfigureQueue>(Op::kConfigureQueue, &Op::configure_queue,
                               &Op::mutable_configure_queue),
      Row<ops::RotateKey>(Op::kRotateKey, &Op::rotate_key, &Op::mutable_rotate_key),
      Row<ops::Record>(Op::kRecord, &Op::record, &Op::mutable_record),
      Row<ops::Announce>(Op::kAnnounce, &Op::announce, &Op::mutable_announce),
      Row<ops::Move>(Op::kMove, &Op::move, &Op::mutable_move),
      Row<ops::Send>(Op::kSend, &Op::send, &Op::mutable_send),
      Row<ops::SetSchedule>(Op::kSetSchedule, &Op::set_schedule, &Op::mutable_set_schedule),
      Row<ops::ControlSchedule>(Op::kControlSchedule, &Op::control_schedule,
                                &Op::mutable_control_schedule),
      Row<ops::Get>(Op::kGet, &Op::get, &Op::mutable_get),
  };
}();

template <typename Visit>
void ForEachRow(Visit visit) {
  std::apply([&](const auto&... row) { (visit(row), ...); }, kTable);
}

// Calls `visit(row, request)` for the request that `operation` holds, if the table has its row.
template <typename Visit>
void VisitRequest(const v1::Operation& operation, Visit visit) {
  ForEachRow([&](const auto& row) {
    if (row.field == operation.request_case()) visit(row, (operation.*row.request)());
  });
}

template <typename Visit>
void VisitMutableRequest(v1::Operation& operation, Visit visit) {
  ForEachRow([&](const auto& row) {
    if (row.field == operation.request_case()) visit(row, *(operation.*row.mutable_request)());
  });
}

}  // namespace promised::api
