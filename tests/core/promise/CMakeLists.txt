add_library(hidden_library SHARED hidden_library.cc)
set_target_properties(hidden_library PROPERTIES CXX_VISIBILITY_PRESET hidden)
target_include_directories(hidden_library PRIVATE ${PROJECT_SOURCE_DIR}/core/include)

promised_add_test(promise_test
  SOURCES all_settled_test.cc all_test.cc any_test.cc catch_test.cc coroutine_test.cc
          deferred_test.cc executor_test.cc finally_test.cc hidden_library_test.cc loop_test.cc
          move_only_test.cc race_test.cc reason_test.cc recycled_test.cc resolve_test.cc
          scale_test.cc then_test.cc timer_test.cc unhandled_test.cc unobserved_test.cc
  LIBRARIES hidden_library promised::core)

# A program of its own, so that ThreadSanitizer's build needs nothing else.
promised_add_test(promise_threads_test SOURCES threads_test.cc LIBRARIES promised::core
                  LABEL threads)

add_subdirectory(guide)
add_subdirectory(oracle)
# A sanitized module cannot be loaded into an unsanitized Node.
if(NOT PROMISED_SANITIZE)
  add_subdirectory(aplus)
endif()
