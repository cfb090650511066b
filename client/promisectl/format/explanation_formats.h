#pragma once

// An explanation, drawn. Each result ends with a newline.

#include <string>

#include "promised/queries.h"

namespace promised::cli {

// An indented tree. A promise that comes again is marked as seen above, or as closing a ring.
std::string ExplanationText(const Explanation& explanation);

// Graphviz and Mermaid, with arrows from each promise to those that it waits for or was decided by.
// The arrows that close rings are dashed and labelled.
std::string ExplanationDot(const Explanation& explanation);
std::string ExplanationMermaid(const Explanation& explanation);

std::string ExplanationJson(const Explanation& explanation);

}  // namespace promised::cli
