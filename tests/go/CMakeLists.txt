# Go knows what is out of date, so this always runs. The programs are built one after the other, so
# that what they share is compiled once.
add_custom_target(go_drivers ALL WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}/tests
  COMMAND go build -race -o ${PROMISED_BIN_DIR}/tests/go_scenario_driver ./scenarios/drivers/go
  COMMAND go build -race -o ${PROMISED_BIN_DIR}/tests/go_durable_worker ./durable/workers/go)

# The second package has the client's examples. The tests mostly wait, so several run at once.
add_test(NAME GoClient WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}/tests
  COMMAND go test -race -vet=off -count=1 -parallel=8 ./go example.com/promised)
set_tests_properties(GoClient PROPERTIES LABELS sdk TIMEOUT 600 ENVIRONMENT
  "PROMISED_PROGRAM=${PROMISED_BIN_DIR}/promised")
