# Writes the definition of BuiltInZones(), with the files in PROMISED_ZONE_FOLDER if that is set.
set(names "")
set(files "")
set(entries "")
set(version "")
if(PROMISED_ZONE_FOLDER)
  file(GLOB_RECURSE names RELATIVE ${PROMISED_ZONE_FOLDER} ${PROMISED_ZONE_FOLDER}/*)
  list(FILTER names INCLUDE REGEX "^[A-Z][^.]*$")
  file(STRINGS ${PROMISED_ZONE_FOLDER}/tzdata.zi version LIMIT_COUNT 1)
endif()
foreach(name IN LISTS names)
  # Many names share one file.
  file(MD5 ${PROMISED_ZONE_FOLDER}/${name} sum)
  if(NOT DEFINED size_${sum})
    file(SIZE ${PROMISED_ZONE_FOLDER}/${name} size_${sum})
    file(READ ${PROMISED_ZONE_FOLDER}/${name} bytes HEX)
    string(REGEX REPLACE "(..)" "\\\\x\\1" bytes ${bytes})
    string(APPEND files "const char k${sum}[] = \"${bytes}\";\n")
  endif()
  string(APPEND entries "{\"${name}\", {k${sum}, ${size_${sum}}}},\n")
endforeach()
file(CONFIGURE OUTPUT zone_files.cc @ONLY CONTENT [[
#include "core/calendar/built_in_zones.h"
namespace promised::calendar {
@files@
const std::string_view kBuiltInZonesVersion = "@version@";
constexpr BuiltInZone kZones[] = {@entries@{}};
std::span<const BuiltInZone> BuiltInZones() { return std::span(kZones).first(std::size(kZones) - 1); }
}
]])

add_library(promised_calendar STATIC cron.cc times.cc zones.cc
  ${CMAKE_CURRENT_BINARY_DIR}/zone_files.cc $<$<BOOL:${PROMISED_ZONE_FOLDER}>:built_in_zones.cc>)
set_target_properties(promised_calendar PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_compile_features(promised_calendar PUBLIC cxx_std_20)
target_include_directories(promised_calendar PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}>)
target_link_libraries(promised_calendar PUBLIC absl::statusor absl::strings absl::time)
