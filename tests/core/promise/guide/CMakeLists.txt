# The C++ blocks of the guide, in order, are one program.
set(guide ${PROJECT_SOURCE_DIR}/docs/cpp-promises.md)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${guide})
file(READ ${guide} rest)
set(program "")
while(rest MATCHES "```cpp\n([^`]*)```(.*)")
  string(APPEND program "${CMAKE_MATCH_1}")
  set(rest "${CMAKE_MATCH_2}")
endwhile()
file(GENERATE OUTPUT guide.cc CONTENT "${program}")

add_executable(promise_guide ${CMAKE_CURRENT_BINARY_DIR}/guide.cc)
target_compile_options(promise_guide PRIVATE -O0)
target_link_libraries(promise_guide PRIVATE promised::core)

add_test(NAME ThePromiseGuideRuns COMMAND promise_guide)
set_tests_properties(ThePromiseGuideRuns PROPERTIES
  LABELS unit TIMEOUT 240 PASS_REGULAR_EXPRESSION "^30 EUR, expired, 42\n$")
