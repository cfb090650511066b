#include "core/calendar/zones.h"

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <system_error>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "core/calendar/built_in_zones.h"

namespace promised::calendar {
namespace {

constexpr std::size_t kMostZoneBytes = 64;

// The zone whose name differs only in case or in spaces; empty if there is none.
std::string ZoneLike(const std::string& name) {
  const std::string wanted = absl::StrReplaceAll(absl::StripAsciiWhitespace(name), {{" ", "_"}});
  for (const BuiltInZone& zone : BuiltInZones()) {
    if (std::string own(zone.name); own != name && absl::EqualsIgnoreCase(own, wanted)) return own;
  }
  const std::vector<std::string> parts = absl::StrSplit(wanted, '/');
  std::filesystem::path found;
  std::error_code error;
  for (const std::string& part : parts) {
    const std::filesystem::path parent = found;
    for (const auto& entry : std::filesystem::directory_iterator(ZoneFolder() / parent, error)) {
      const std::string own = entry.path().filename();
      if (absl::EqualsIgnoreCase(own, part)) found = parent / own;
    }
    if (found == parent) return "";
  }
  return found != name && is_regular_file(ZoneFolder() / found, error) ? found : "";
}

absl::Status UnknownZone(const std::string& name) {
  const std::string like = ZoneLike(name);
  return absl::InvalidArgumentError(
      absl::StrCat("zone: \"", absl::CHexEscape(name.substr(0, kMostZoneBytes)), "\" is unknown; ",
                   like.empty() ? "give an IANA name, such as Europe/Berlin or UTC"
                                : "did you mean " + like + "?"));
}

}  // namespace

std::filesystem::path ZoneFolder() {
  const char* given = std::getenv("TZDIR");
  return given != nullptr && *given != '\0' ? given : "/usr/share/zoneinfo";
}

// Abseil would also take a path, and names whose meaning depends on the machine.
absl::Status CheckZoneName(const std::string& name) {
  const auto is_allowed = [](char letter) {
    return absl::ascii_isalnum(letter) ||
           std::string_view("/_+-").find(letter) != std::string_view::npos;
  };
  const bool fits = name.size() <= kMostZoneBytes && absl::ascii_isupper(name[0]) &&
                    std::ranges::all_of(name, is_allowed);
  return fits ? absl::OkStatus() : UnknownZone(name);
}

absl::StatusOr<absl::TimeZone> LoadZone(const std::string& name) {
  absl::TimeZone zone = absl::UTCTimeZone();
  if (name == "UTC") return zone;
  const std::filesystem::path folder = ZoneFolder();
  const auto built_in = BuiltInZones();
  std::error_code error;
  if (built_in.empty() && !exists(folder / "UTC", error) && !exists(folder / name, error)) {
    return absl::InvalidArgumentError(absl::StrCat(
        "zone: ", name, " cannot be loaded, since there is no zone data; install tzdata"));
  }
  // Abseil remembers each name that it has failed to load, so it is not asked for a missing file.
  const bool is_there = is_regular_file(folder / name, error) ||
                        std::ranges::find(built_in, name, &BuiltInZone::name) != built_in.end();
  if (!is_there || !absl::LoadTimeZone(name, &zone)) return UnknownZone(name);
  return zone;
}

}  // namespace promised::calendar
