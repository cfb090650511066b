#pragma once

// The zone data that a portable program holds, for a system that has none.

#include <span>
#include <string_view>

namespace promised::calendar {

struct BuiltInZone {
  std::string_view name;
  std::string_view file;  // In the format of /usr/share/zoneinfo.
};

// Empty in any other build. CMakeLists.txt writes the definition.
std::span<const BuiltInZone> BuiltInZones();

}  // namespace promised::calendar
