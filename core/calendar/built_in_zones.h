#pragma once

// The zone data that a portable program holds, for a system whose own is missing or older.

#include <filesystem>
#include <span>
#include <string_view>

namespace promised::calendar {

struct BuiltInZone {
  std::string_view name;
  std::string_view file;  // In the format of /usr/share/zoneinfo.
};

// Empty in any other build. CMakeLists.txt writes these two definitions.
std::span<const BuiltInZone> BuiltInZones();
// The first line of their tzdata.zi, such as "# version 2025b". A later one sorts after it.
extern const std::string_view kBuiltInZonesVersion;

// Where the system keeps its own.
std::filesystem::path ZoneFolder();

}  // namespace promised::calendar
