find_program(PROMISED_PGBOUNCER pgbouncer PATHS /usr/sbin REQUIRED)

promised_add_test(faults_test
  SOURCES backup_test.cc cluster_test.cc commit_cutter.cc history.cc history_test.cc load.cc
          under_load_test.cc
  LIBRARIES promised::client promised_harness
  LABEL faults)
target_compile_definitions(faults_test PRIVATE PROMISED_PGBOUNCER="${PROMISED_PGBOUNCER}")
add_dependencies(faults_test promised promisectl)
