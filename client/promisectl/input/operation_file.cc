#include "client/promisectl/input/operation_file.h"

#include <algorithm>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "proto/json/advance.h"
#include "proto/json/reader.h"
#include "proto/rules/limits.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

// Room for the largest request, even if much of it is written as escapes.
constexpr std::size_t kMaxOperationBytes = 4 * api::kMaxRequestBytes;

bool IsAdvance(const std::string& json) {
  const absl::StatusOr<std::vector<api::JsonMember>> members = api::ReadJsonObject(json);
  return members.ok() && std::ranges::any_of(*members, [](const api::JsonMember& member) {
           return member.key == "op" && api::ReadJsonString(member.json).value_or("") == "advance";
         });
}

}  // namespace

std::optional<OperationFile::Entry> OperationFile::Next() {
  if (place_ == Place::kStart) {
    place_ = text_.SkipBlanks() && text_.Peek() == '[' ? Place::kFirstInArray : Place::kInLines;
    if (place_ == Place::kFirstInArray) text_.Take();
  }
  if (place_ == Place::kEnd) return std::nullopt;
  return place_ == Place::kInLines ? NextLine() : NextItem();
}

std::optional<OperationFile::Entry> OperationFile::NextLine() {
  if (!text_.SkipBlanks()) return End();
  const std::uint64_t line = text_.line();
  std::string json = text_.TakeLine(kMaxOperationBytes);
  if (absl::StripAsciiWhitespace(json) == "{" && !TakeNested(json, 1)) {
    return Abort(line, "the object that begins here is never closed");
  }
  return text_.status().ok() ? Parse(line, json) : End();
}

std::optional<OperationFile::Entry> OperationFile::NextItem() {
  const bool first = std::exchange(place_, Place::kInArray) == Place::kFirstInArray;
  if (!text_.SkipBlanks()) return Abort(text_.line(), "the array has no closing ]");
  if (text_.Peek() == ']') {
    text_.Take();
    if (!text_.SkipBlanks()) return End();
    return Abort(text_.line(), "unexpected text after the array; give one array, or JSON Lines");
  }
  if (!first) {
    if (text_.Peek() != ',') return Abort(text_.line(), "expected a comma or ] after an operation");
    text_.Take();
    if (!text_.SkipBlanks()) return Abort(text_.line(), "the array has no closing ]");
    if (text_.Peek() == ']') return Abort(text_.line(), "a comma comes before the closing ]");
  }
  const std::uint64_t line = text_.line();
  std::string json;
  if (TakeNested(json, 0)) return Parse(line, json);
  return Abort(line, "the operation that begins here is never closed");
}

bool OperationFile::TakeNested(std::string& json, std::size_t depth) {
  bool in_string = false;
  bool escaped = false;
  while (const std::optional<char> next = text_.Peek()) {
    if (!in_string && depth == 0 && (next == ',' || next == ']')) return true;
    // A string cannot hold a line end, so a quote is missing, and all that follows is in doubt.
    if (in_string && next == '\n') return false;
    text_.Take();
    if (json.size() <= kMaxOperationBytes) json += *next;
    if (in_string) {
      in_string = escaped || next != '"';
      escaped = !escaped && next == '\\';
    } else if (next == '"') {
      in_string = true;
    } else if (next == '{' || next == '[') {
      ++depth;
    } else if ((next == '}' || next == ']') && depth > 0) {
      if (--depth == 0) return true;
    }
  }
  return false;
}

OperationFile::Entry OperationFile::Parse(std::uint64_t line, const std::string& json) {
  if (json.size() > kMaxOperationBytes) {
    return {line,
            Operation::Failed(absl::InvalidArgumentError(absl::StrCat(
                "the operation is longer than the limit of ", kMaxOperationBytes, " bytes")))};
  }
  if (!api::IsUtf8(json)) return {line, Operation::Failed(api::NotUtf8Error())};
  const Operation operation = Operation::FromJson(json);
  if (operation.status().ok() || !IsAdvance(json)) return {line, operation};
  absl::StatusOr<v1::AdvanceRequest> advance = api::ParseAdvance(json);
  if (!advance.ok()) return {line, Operation::Failed(advance.status())};
  return {line, operation, *std::move(advance)};
}

std::optional<OperationFile::Entry> OperationFile::End() {
  place_ = Place::kEnd;
  if (text_.status().ok()) return std::nullopt;
  return Entry{text_.line(), Operation::Failed(text_.status())};
}

OperationFile::Entry OperationFile::Abort(std::uint64_t line, const std::string& problem) {
  return End().value_or(
      Entry{line, Operation::Failed(absl::InvalidArgumentError("invalid JSON: " + problem))});
}

}  // namespace promised::cli
