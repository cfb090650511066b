// Has abseil use the built-in zones where they are the newer. Only a portable program has this
// file, since a process can have just one such hook, and a library must leave it to its user.

#include "core/calendar/built_in_zones.h"

#include <algorithm>
#include <fstream>
#include <functional>
#include <memory>
#include <string>

#include "absl/time/internal/cctz/include/cctz/zone_info_source.h"

namespace promised::calendar {
namespace {

using Source = absl::time_internal::cctz::ZoneInfoSource;

class BuiltInSource final : public Source {
 public:
  explicit BuiltInSource(std::string_view file) : rest_(file) {}

  std::size_t Read(void* out, std::size_t size) override {
    size = rest_.copy(static_cast<char*>(out), size);
    rest_.remove_prefix(size);
    return size;
  }

  int Skip(std::size_t size) override {
    rest_.remove_prefix(std::min(size, rest_.size()));
    return 0;
  }

 private:
  std::string_view rest_;
};

bool SystemsAreOlder() {
  std::string version;
  std::getline(std::ifstream(ZoneFolder() / "tzdata.zi"), version);
  return version.starts_with("# version 2") && version < kBuiltInZonesVersion;
}

std::unique_ptr<Source> OpenZone(
    const std::string& name,
    const std::function<std::unique_ptr<Source>(const std::string&)>& open_system_file) {
  const auto zones = BuiltInZones();
  const auto zone = std::ranges::find(zones, name, &BuiltInZone::name);
  std::unique_ptr<Source> source = open_system_file(name);
  if (zone == zones.end() || (source && !SystemsAreOlder())) return source;
  return std::make_unique<BuiltInSource>(zone->file);
}

}  // namespace
}  // namespace promised::calendar

absl::time_internal::cctz_extension::ZoneInfoSourceFactory
    absl::time_internal::cctz_extension::zone_info_source_factory = promised::calendar::OpenZone;
