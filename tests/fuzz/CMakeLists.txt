# With PROMISED_FUZZ this is a libFuzzer program. Otherwise it runs each seed once, as a test.
add_executable(fuzz
  http_target.cc request_target.cc targets.cc text_targets.cc webhook_targets.cc
  ../simulation/silent_log.cc)
set_target_properties(fuzz PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_link_libraries(fuzz PRIVATE promisectl_post promised_http promised_stores)
if(PROMISED_FUZZ)
  target_link_options(fuzz PRIVATE -fsanitize=fuzzer)
  return()
endif()

target_sources(fuzz PRIVATE replay.cc)
target_compile_options(fuzz PRIVATE -O0)
file(GLOB targets RELATIVE ${CMAKE_CURRENT_SOURCE_DIR}/seeds CONFIGURE_DEPENDS seeds/*)
foreach(target IN LISTS targets)
  add_test(NAME FuzzSeeds.${target} COMMAND fuzz ${CMAKE_CURRENT_SOURCE_DIR}/seeds/${target})
  set_tests_properties(FuzzSeeds.${target} PROPERTIES
    LABELS unit ENVIRONMENT PROMISED_FUZZ_TARGET=${target})
endforeach()
