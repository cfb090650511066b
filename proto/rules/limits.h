#pragma once

// The fixed limits of the API. docs/concepts.md lists them for users.

#include <cstddef>
#include <cstdint>

namespace promised::api {

inline constexpr std::size_t kMiB = std::size_t{1} << 20;

inline constexpr std::size_t kMaxIdBytes = 512;
inline constexpr std::size_t kMaxNameBytes = 63;
inline constexpr std::size_t kMaxKeyBytes = 512;
inline constexpr std::size_t kMaxValueBytes = 8 * kMiB;
inline constexpr std::size_t kMaxContentTypeBytes = 255;
inline constexpr std::size_t kMaxJsonDepth = 256;
inline constexpr std::size_t kMaxTags = 32;
inline constexpr std::size_t kMaxTagKeyBytes = 128;
inline constexpr std::size_t kMaxTagValueBytes = 512;
inline constexpr std::size_t kMaxInputs = 100'000;
inline constexpr std::size_t kMaxWatchedIds = 100'000;
inline constexpr std::size_t kMaxSelectedIds = 100'000;
inline constexpr std::size_t kMaxAwaitedIds = 100'000;
// Two for each operation that the clients allow a run, and as many again for changes of its code.
inline constexpr std::size_t kMaxEvents = 200'000;
// Their entries must fit in one response.
inline constexpr std::size_t kMaxActions = 500;
inline constexpr std::size_t kMaxFailureBytes = 1'024;
inline constexpr std::size_t kMaxSharedReasonBytes = 1'024;
inline constexpr std::size_t kMaxErrorKindBytes = 128;
inline constexpr std::size_t kMaxWorkerNameBytes = 128;
inline constexpr std::size_t kMaxGroupBytes = 128;
// The ids of its runs have a slash and a time besides.
inline constexpr std::size_t kMaxScheduleIdBytes = 480;
// It is kept in memory, and stored again at each of the schedule's times.
inline constexpr std::size_t kMaxScheduleValueBytes = std::size_t{64} << 10;
inline constexpr std::size_t kMaxTraceStateBytes = 512;
inline constexpr std::size_t kMaxTitleBytes = 512;
// They are part of the URL, and senders refuse one that is long.
inline constexpr std::size_t kMaxCallbackOptionsBytes = 1'024;
inline constexpr std::int32_t kMinHeartbeatMillis = 100;
inline constexpr std::size_t kMaxRequestBytes = 16 * kMiB;
inline constexpr std::size_t kMaxOperations = 10'000;
inline constexpr std::size_t kMaxResponseBytes = 4 * kMiB;
inline constexpr std::size_t kMaxPemBytes = 4 * kMiB;
// A thousand years, so that a time plus a duration is still a time that the API can state.
inline constexpr std::int64_t kMaxDurationDays = 365'000;

}  // namespace promised::api
