#pragma once

// The reasons that remote promises and writes are rejected with. A call that fails is rejected with
// another StatusError instead, so a handler can tell "the promise was rejected" from "I could not
// find out".

#include <string>

#include "promised/reason.h"
#include "promised/snapshot.h"
#include "promised/value.h"

namespace promised {

// A remote promise was rejected. The status is DEADLINE_EXCEEDED for a timeout, CANCELLED for a
// cancellation, FAILED_PRECONDITION for a cycle, and otherwise ABORTED.
class RemoteError : public StatusError {
 public:
  RemoteError(const Value& reason, Cause cause, std::string origin, std::string error_name = "",
              std::string error_code = "");

  // For Cause::kAggregate, a list of the inputs' reasons.
  [[nodiscard]] const Value& reason() const { return reason_; }
  [[nodiscard]] Cause cause() const { return cause_; }

  // The id at which the rejection began.
  [[nodiscard]] const std::string& origin() const { return origin_; }

  // In a durable function: the name and the code of what a step or a call threw, in any language.
  // Each is empty if it is not known. promised/durable.h says what they are for a C++ exception.
  [[nodiscard]] const std::string& error_name() const { return error_name_; }
  [[nodiscard]] const std::string& error_code() const { return error_code_; }

 private:
  Value reason_;
  Cause cause_;
  std::string origin_;
  std::string error_name_;
  std::string error_code_;
};

// A call of a Client found no server, or met a limit. UNAVAILABLE or RESOURCE_EXHAUSTED.
class OutageError : public StatusError {
 public:
  using StatusError::StatusError;
};

// A write changed nothing, because a different one came first. ALREADY_EXISTS. If a write was
// fenced by a lease that is no longer the latest, what is stored is the step.
class ConflictError : public StatusError {
 public:
  explicit ConflictError(const Snapshot& stored);
  ConflictError(const Snapshot& stored, const std::string& message);

  // For the answer to a send. If its key has other content, what is stored stands for no promise.
  explicit ConflictError(const Answer& refused_send);

  [[nodiscard]] const Snapshot& stored() const { return stored_; }

 private:
  Snapshot stored_;
};

}  // namespace promised
