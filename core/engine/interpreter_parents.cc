// How a promise gets its parent. Cascade cancels the descendants of one that settles.

#include <limits>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/engine/interpreter.h"

namespace promised::engine {

absl::Status Interpreter::AdmitChild(const std::string& parent_id, const Record* child) const {
  const Record* parent = parent_id.empty() ? nullptr : cascade_.Find(parent_id).record;
  if (parent == nullptr) return absl::OkStatus();
  if (parent->children_of_round() >= bounds_.max_children) {
    return absl::InvalidArgumentError(
        absl::StrCat("\"", parent_id, "\" has ", parent->children_of_round(),
                     " children, which is the limit; group them under parents of their own"));
  }
  // Only a promise that was named as a parent before it got its own can close a ring.
  if (child == nullptr || child->children() == 0) return absl::OkStatus();
  for (const Record* ancestor = parent; ancestor->has_parent();) {
    if (ancestor->IsChildOf(*child)) {
      return absl::InvalidArgumentError(
          absl::StrCat("\"", parent_id, "\" is a descendant of \"", child->id.str(),
                       "\", so it cannot be its parent too: that would be a ring of parents"));
    }
    const Record* next = cascade_.Find(ancestor->family()->parent).record;
    if (next == nullptr && !bounds_.knows_ancestors) {
      return absl::InvalidArgumentError(absl::StrCat(
          "\"", parent_id, "\" has too many settled ancestors to rule out a ring of ",
          "parents; give \"", child->id.str(), "\" its parent before it has children"));
    }
    if (next == nullptr || !ancestor->IsChildOf(*next)) break;
    ancestor = next;
  }
  return absl::OkStatus();
}

std::optional<Answer> Interpreter::CheckParentsLife(const std::string& id,
                                                    const std::string& parent_id) const {
  if (parent_id.empty()) return std::nullopt;
  const Record* child = cascade_.Find(id).record;
  if (child == nullptr || !child->family() || child->family()->parent != parent_id) {
    return std::nullopt;
  }
  const Record* parent = cascade_.Find(parent_id).record;
  if (parent == nullptr || child->IsChildOf(*parent)) return std::nullopt;
  // The answer shows no parent, since a writer that saw that id would take the child for its own.
  Answer answer = AnswerAbout(id, WriteResult::kConflict);
  answer.record->Edit().family = Shared(Family{.children = child->children()});
  return answer;
}

Shared<Family> Interpreter::Enrol(const std::string& parent_id, std::uint32_t grandchildren) {
  const Found parent = FindOrMake(parent_id);
  Family family = parent.record->family() ? *parent.record->family() : Family();
  // Only a run that restarts for ever can get this far.
  if (family.children < std::numeric_limits<std::uint32_t>::max()) ++family.children;
  parent.record->Edit().family = Shared(std::move(family));
  cascade_.Touch(parent);
  return Shared(Family{parent_id, parent.record->sequence, grandchildren});
}

void Interpreter::CancelIfParentSettled(Node& node) {
  if (!node.record.has_parent() || node.record.outlives_parent()) return;
  const Found parent = cascade_.Find(node.record.family()->parent);
  if (parent.node == nullptr) cascade_.CancelLateChild(node, *parent.record);
}

}  // namespace promised::engine
