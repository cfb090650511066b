promised_add_test(simulation_test LABEL faults
  SOURCES
    callers.cc
    cluster.cc
    describe.cc
    group_reports.cc
    journal_reads.cc
    journaled_store.cc
    lister.cc
    model.cc
    model_clock.cc
    model_entries.cc
    model_graph.cc
    model_items.cc
    model_journal.cc
    model_leases.cc
    model_promise.cc
    model_rate.cc
    model_restart.cc
    model_retention.cc
    model_schedule.cc
    model_schedules.cc
    model_selections.cc
    model_silences.cc
    model_tasks.cc
    model_topic.cc
    model_topics.cc
    model_undos.cc
    model_versions.cc
    model_writes.cc
    silent_log.cc
    simulation.cc
    simulation_test.cc
    topic_reader.cc
    watcher.cc
    workload.cc
    workload_operator.cc
    workload_runs.cc
    workload_schedules.cc
    workload_topics.cc
  LIBRARIES promised_service promised_stores)

promised_add_test(disk_test LABEL faults
  SOURCES faulty_disk.cc full_disk_test.cc large_commit_test.cc power_cut_test.cc
  LIBRARIES promised_harness promised_service promised_stores)
# The model takes most of a seed's time, and is four times as fast when it is optimised.
target_compile_options(simulation_test PRIVATE -O2)
