#include "client/promisectl/input/id_list.h"

#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "client/promisectl/format/output.h"
#include "core/checks/status_macros.h"
#include "promised/operation.h"
#include "proto/rules/limits.h"
#include "proto/text/text.h"
#include "proto/text/text_input.h"

namespace promised::cli {
namespace {

absl::Status CheckListedId(const std::string& id, std::size_t ids_before) {
  if (ids_before == api::kMaxInputs) {
    return absl::InvalidArgumentError(absl::StrCat("there are more ids than the limit of ",
                                                   api::kMaxInputs,
                                                   "; split the list, or make a join of joins"));
  }
  if (id.size() <= api::kMaxIdBytes && !api::IsUtf8(id)) return api::NotUtf8Error();
  return Operation::Get(id).status();
}

}  // namespace

absl::StatusOr<std::vector<std::string>> ReadIdList(const std::string& path) {
  PROMISED_ASSIGN_OR_RETURN(api::InputFile file, api::InputFile::Open(path));
  api::TextInput text(std::move(file));
  std::vector<std::string> ids;
  while (text.SkipBlanks()) {
    const std::uint64_t line = text.line();
    std::string id = text.TakeLine(api::kMaxRequestBytes);
    if (!text.status().ok()) break;
    absl::StripTrailingAsciiWhitespace(&id);
    if (const absl::Status status = CheckListedId(id, ids.size()); !status.ok()) {
      return text.ErrorAt(line, status);
    }
    ids.push_back(std::move(id));
  }
  if (!text.status().ok()) return text.ErrorAt(text.line(), text.status());
  // An empty list often means that an earlier command failed, and an `all` of nothing fulfils.
  if (ids.empty()) Complain(text.name() + " has no ids");
  return ids;
}

}  // namespace promised::cli
