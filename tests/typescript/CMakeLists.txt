file(GLOB tests CONFIGURE_DEPENDS *_test.js)
add_test(NAME TypeScriptClient COMMAND ${PROMISED_NODE} --test ${tests})
add_test(NAME TypeScriptClientUnderVitest
  COMMAND ${PROJECT_SOURCE_DIR}/node_modules/.bin/vitest run --no-cache --root ${CMAKE_CURRENT_SOURCE_DIR})
add_test(NAME TypeScriptDeclarations
  COMMAND ${PROJECT_SOURCE_DIR}/node_modules/.bin/tsc --noEmit --strict --exactOptionalPropertyTypes
          --module node16 --target es2022 --types node ${CMAKE_CURRENT_SOURCE_DIR}/declarations.mts)
set_tests_properties(TypeScriptClient TypeScriptClientUnderVitest TypeScriptDeclarations PROPERTIES
  LABELS sdk TIMEOUT 240 ENVIRONMENT PROMISED_PROGRAM=${PROMISED_BIN_DIR}/promised)
