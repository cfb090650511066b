#pragma once

#include "absl/status/status.h"
#include "promised/snapshot.h"

namespace promised::cli {

// Scripts depend on these numbers.
enum class ExitCode {
  kDone = 0,
  kRejected = 1,
  kInvalid = 2,
  kNotFound = 3,
  kConflict = 4,
  kStillPending = 5,
  kUnavailable = 6,
  kNotAllowed = 7,
  kTimedOut = 8,
};

inline ExitCode ExitCodeFor(Cause cause) {
  if (cause == Cause::kNone) return ExitCode::kDone;
  return cause == Cause::kTimeout ? ExitCode::kTimedOut : ExitCode::kRejected;
}

inline ExitCode ExitCodeFor(const absl::Status& error) {
  switch (error.code()) {
    case absl::StatusCode::kInvalidArgument:
    case absl::StatusCode::kFailedPrecondition:
      return ExitCode::kInvalid;
    case absl::StatusCode::kNotFound:
    case absl::StatusCode::kOutOfRange:
      return ExitCode::kNotFound;
    case absl::StatusCode::kDeadlineExceeded:
      return ExitCode::kStillPending;
    case absl::StatusCode::kUnauthenticated:
    case absl::StatusCode::kPermissionDenied:
      return ExitCode::kNotAllowed;
    default:
      return ExitCode::kUnavailable;
  }
}

}  // namespace promised::cli
