add_library(promised_core STATIC
  coroutine.cc join_inputs.cc loop.cc mailbox.cc node.cc promise.cc reason.cc recycled.cc
  resolver.cc scheduler.cc timer.cc wake_batch.cc)
add_library(promised::core ALIAS promised_core)
# As one translation unit, a link's path through node and scheduler is inlined.
set_target_properties(promised_core PROPERTIES
  EXPORT_NAME core UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_compile_features(promised_core PUBLIC cxx_std_20)
target_include_directories(promised_core
  PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/core/include>
  PRIVATE ${PROJECT_SOURCE_DIR})
target_link_libraries(promised_core
  PUBLIC absl::any_invocable absl::status absl::time Threads::Threads)
