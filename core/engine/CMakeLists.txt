add_library(promised_engine STATIC
  cascade.cc
  cascade_runs.cc
  cascade_topics.cc
  engine.cc
  engine_clock.cc
  engine_restore.cc
  forecast.cc
  graph.cc
  interpreter.cc
  interpreter_advance.cc
  interpreter_journal.cc
  interpreter_leases.cc
  interpreter_operations.cc
  interpreter_parents.cc
  interpreter_restart.cc
  interpreter_schedules.cc
  interpreter_selections.cc
  interpreter_topics.cc
  interpreter_versions.cc
  join_progress.cc
  journal.cc
  pending_index.cc
  queue.cc
  queue_settings.cc
  queues.cc
  rate.cc
  replay.cc
  replay_alignment.cc
  replay_rewrite.cc
  replay_verdict.cc
  schedule.cc
  selection.cc
  topics.cc)
target_include_directories(promised_engine PUBLIC ${PROJECT_SOURCE_DIR} ../include)
target_link_libraries(promised_engine PUBLIC promised_calendar absl::btree absl::flat_hash_map
  absl::flat_hash_set absl::function_ref absl::node_hash_map absl::statusor absl::strings)
