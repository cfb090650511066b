#include "proto/json/reader.h"

#include <boost/json/basic_parser_impl.hpp>
#include <cstdint>

#include "absl/functional/function_ref.h"
#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "proto/rules/limits.h"
#include "proto/text/text.h"

namespace promised::api {
namespace {

using boost::system::error_code;
using Piece = boost::json::string_view;

// Of the arrays and objects that are taken apart, which values never are.
constexpr std::size_t kMaxJsonEntries = 2 * kMaxInputs;

// Accepts everything, and collects the text of strings if given a place for it.
struct Handler {
  static constexpr std::size_t max_array_size = SIZE_MAX;
  static constexpr std::size_t max_object_size = SIZE_MAX;
  static constexpr std::size_t max_string_size = SIZE_MAX;
  static constexpr std::size_t max_key_size = SIZE_MAX;

  explicit Handler(std::string* strings) : text(strings) {}

  bool on_string_part(Piece piece, std::size_t, error_code&) {
    if (text != nullptr) text->append(piece.data(), piece.size());
    return true;
  }
  bool on_string(Piece piece, std::size_t size, error_code& error) {
    return on_string_part(piece, size, error);
  }
  bool on_document_begin(error_code&) { return true; }
  bool on_document_end(error_code&) { return true; }
  bool on_array_begin(error_code&) { return true; }
  bool on_array_end(std::size_t, error_code&) { return true; }
  bool on_object_begin(error_code&) { return true; }
  bool on_object_end(std::size_t, error_code&) { return true; }
  bool on_key_part(Piece, std::size_t, error_code&) { return true; }
  bool on_key(Piece, std::size_t, error_code&) { return true; }
  bool on_number_part(Piece, error_code&) { return true; }
  bool on_int64(std::int64_t, Piece, error_code&) { return true; }
  bool on_uint64(std::uint64_t, Piece, error_code&) { return true; }
  bool on_double(double, Piece, error_code&) { return true; }
  bool on_bool(bool, error_code&) { return true; }
  bool on_null(error_code&) { return true; }
  bool on_comment_part(Piece, error_code&) { return true; }
  bool on_comment(Piece, error_code&) { return true; }

  std::string* text;
};

// A place in a JSON text. Boost reads each value; this reads only the punctuation between them.
class Cursor {
 public:
  explicit Cursor(std::string_view json) : json_(json) {}

  bool IsAt(char mark) {
    SkipWhitespace();
    return at_ < json_.size() && json_[at_] == mark;
  }

  bool Take(char mark) {
    if (!IsAt(mark)) return false;
    ++at_;
    return true;
  }

  absl::StatusOr<std::string_view> TakeValue(std::string* strings = nullptr) {
    SkipWhitespace();
    if (at_ == json_.size()) return Error("expected a value");
    boost::json::parse_options options;
    options.max_depth = kMaxJsonDepth;
    boost::json::basic_parser<Handler> parser(options, strings);
    error_code error;
    const std::string_view value = json_.substr(
        at_, parser.write_some(/*more=*/false, json_.data() + at_, json_.size() - at_, error));
    at_ += value.size();
    if (error == boost::json::error::too_deep) {
      return absl::InvalidArgumentError(
          absl::StrCat("JSON nested past the limit of ", kMaxJsonDepth, " levels"));
    }
    if (error) return Error(error.message());
    return value.substr(0, value.find_last_not_of(kJsonWhitespace) + 1);
  }

  absl::Status TakeString(std::string& text) {
    return IsAt('"') ? TakeValue(&text).status() : Error("expected a string in double quotes");
  }

  // Reads a whole text that is an array or an object.
  absl::Status TakeAll(char open, char close, absl::FunctionRef<absl::Status()> take_entry) {
    if (!Take(open)) return Error(std::string("expected ") + open);
    if (Take(close)) return End();
    std::size_t count = 0;
    do {
      if (++count > kMaxJsonEntries) {
        return absl::InvalidArgumentError(absl::StrCat("there are more than ", kMaxJsonEntries,
                                                       " entries, which is past every limit"));
      }
      PROMISED_RETURN_IF_ERROR(take_entry());
    } while (Take(','));
    return Take(close) ? End() : Error(std::string("expected a comma or ") + close);
  }

  absl::Status End() {
    SkipWhitespace();
    return at_ == json_.size() ? absl::OkStatus() : Error("unexpected text after the value");
  }

  absl::Status Error(const std::string& cause) const {
    constexpr std::size_t kShownBytes = 20;
    return absl::InvalidArgumentError(absl::StrCat(
        "invalid JSON: ", cause, " at ",
        at_ == json_.size() ? "the end" : Quote(CutAtCharacter(json_.substr(at_), kShownBytes))));
  }

 private:
  void SkipWhitespace() {
    at_ = std::min(json_.find_first_not_of(kJsonWhitespace, at_), json_.size());
  }

  std::string_view json_;
  std::size_t at_ = 0;
};

}  // namespace

absl::Status CheckJson(std::string_view json) {
  Cursor cursor(json);
  PROMISED_RETURN_IF_ERROR(cursor.TakeValue().status());
  // Protocol Buffers has the last word on what a `string` field can carry.
  if (!IsUtf8(json)) return absl::InvalidArgumentError("invalid JSON: not UTF-8");
  return cursor.End();
}

absl::StatusOr<std::vector<JsonMember>> ReadJsonObject(std::string_view json) {
  Cursor cursor(json);
  std::vector<JsonMember> members;
  absl::Status status = cursor.TakeAll('{', '}', [&] {
    JsonMember& member = members.emplace_back();
    PROMISED_RETURN_IF_ERROR(cursor.TakeString(member.key));
    if (!cursor.Take(':')) return cursor.Error("expected a colon");
    const auto value = cursor.TakeValue();
    member.json = value.value_or("");
    return value.status();
  });
  if (!status.ok()) return status;
  return members;
}

absl::StatusOr<std::vector<std::string_view>> ReadJsonArray(std::string_view json) {
  Cursor cursor(json);
  std::vector<std::string_view> items;
  absl::Status status = cursor.TakeAll('[', ']', [&] {
    const auto value = cursor.TakeValue();
    items.push_back(value.value_or(""));
    return value.status();
  });
  if (!status.ok()) return status;
  return items;
}

absl::StatusOr<std::string> ReadJsonString(std::string_view json) {
  Cursor cursor(json);
  std::string text;
  absl::Status status = cursor.TakeString(text);
  if (status.ok()) status = cursor.End();
  if (!status.ok()) return status;
  return text;
}

}  // namespace promised::api
