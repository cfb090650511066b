# Shared with the drivers of other systems in tests/benchmarks.
add_library(promised_tally STATIC figures.cc tally.cc)
target_include_directories(promised_tally PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(promised_tally PUBLIC absl::statusor PRIVATE absl::str_format)

add_library(promised_workloads STATIC workloads.cc)
target_link_libraries(promised_workloads PUBLIC promised::client promised_tally)
