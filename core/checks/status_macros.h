#pragma once

// Early returns on a failed absl::Status, which abseil does not provide.

#include <utility>

#include "absl/status/status.h"

#define PROMISED_RETURN_IF_ERROR(expression)                                               \
  do {                                                                                     \
    if (absl::Status macro_status = (expression); !macro_status.ok()) return macro_status; \
  } while (false)

#define PROMISED_PASTE_TOKENS(a, b) a##b
#define PROMISED_PASTE(a, b) PROMISED_PASTE_TOKENS(a, b)

// `target` may be a declaration. This is several statements, so it needs braces under an `if`.
#define PROMISED_ASSIGN_OR_RETURN(target, expression) \
  PROMISED_ASSIGN_THROUGH(PROMISED_PASTE(result_, __LINE__), target, expression)

// NOLINTBEGIN(bugprone-macro-parentheses): these arguments are declarations.
#define PROMISED_ASSIGN_THROUGH(result, target, expression) \
  auto result = (expression);                               \
  if (!result.ok()) return std::move(result).status();      \
  target = *std::move(result)
// NOLINTEND(bugprone-macro-parentheses)
