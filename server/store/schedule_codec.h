#pragma once

// The part of codec.h that is about a schedule, but for the step that its runs are made from.

#include <optional>

#include "core/engine/schedule.h"

namespace promised::stored {
class Schedule;
}  // namespace promised::stored

namespace promised::server {

void SaveSchedule(const engine::Schedule& schedule, stored::Schedule& out);
// Gives nothing if it is damaged. One whose zone this machine lacks has times that are not ready.
[[nodiscard]] std::optional<engine::Schedule> LoadSchedule(const stored::Schedule& in);

}  // namespace promised::server
