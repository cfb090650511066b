#include "server/service/queries.h"

#include <algorithm>
#include <iterator>
#include <set>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "proto/rules/content.h"
#include "proto/rules/validation.h"
#include "proto/text/text.h"
#include "server/runtime/signature.h"
#include "server/service/page_token.h"
#include "server/service/response_builder.h"

namespace promised::server {
namespace {

constexpr std::size_t kNamespacesInPage = 1'000;
constexpr std::size_t kItemsPerRead = 2'000;
// A bound on the encoding of an id in a list, besides its bytes.
constexpr std::size_t kInputOverhead = 3;

// Null if it is no longer kept.
absl::StatusOr<engine::BodyPtr> ReadBodyOrInput(Revision holder, StoreSnapshot& snapshot) {
  if (holder < kInputRevisions) {
    PROMISED_ASSIGN_OR_RETURN(auto bodies, ReadBodies({&holder, 1}, snapshot));
    return std::move(bodies.front());
  }
  // Other lists are stored beside inputs, and are no values.
  const engine::Sequence list = holder - kInputRevisions;
  if (list >= kInputRevisions) return nullptr;
  PROMISED_ASSIGN_OR_RETURN(const auto lists, snapshot.ReadInputs({&list, 1}));
  const engine::Inputs& input = lists.front();
  if (!input || input->size() != 2 ||
      engine::SubmittedSizeOf(input) <= ResponseBuilder::kMaxInlineBytes) {
    return nullptr;
  }
  return std::make_shared<const engine::Body>(engine::Content{input->front(), input->back()});
}

// The token's number is where the part starts.
absl::Status SetPart(const engine::Content& content, PageToken token, std::size_t part_bytes,
                     v1::ReadValueResponse& out) {
  const v1::Value::FormCase form = api::FormOf({content.type, content.data});
  if (token.number > content.data.size()) return BadPageToken();
  const std::string_view rest = std::string_view(content.data).substr(token.number);
  const std::string_view part =
      form == v1::Value::kBlob ? rest.substr(0, part_bytes) : api::CutAtCharacter(rest, part_bytes);
  v1::Value& value = *out.mutable_value();
  if (form == v1::Value::kBlob) {
    value.mutable_blob()->set_content_type(content.type);
    value.mutable_blob()->mutable_data()->assign(part);
  } else if (token.number > 0 && !api::IsUtf8(part)) {
    return BadPageToken();
  } else {
    (form == v1::Value::kText ? value.mutable_text() : value.mutable_json())->assign(part);
  }
  token.number += part.size();
  if (part.size() < rest.size()) out.set_next_page_token(token.Encode());
  return absl::OkStatus();
}

}  // namespace

absl::Status QueryNamespaces(const v1::ListNamespacesRequest& request, const Grant& grant,
                             Store& store, v1::ListNamespacesResponse& out) {
  PROMISED_ASSIGN_OR_RETURN(PageToken token, PageToken::Decode(request.page_token(), {}));
  if (!api::ValidateNamespace(token.text).ok()) return BadPageToken();
  const std::set<std::string> scope(grant.token().namespaces.begin(),
                                    grant.token().namespaces.end());
  std::vector<StoredNamespace> page;
  // Deleted namespaces keep their headers, which must not crowd the others out of a page.
  for (std::string first = NameAfter(token.text);
       scope.empty() && page.size() < kNamespacesInPage;) {
    PROMISED_ASSIGN_OR_RETURN(auto more, store.ScanNamespaces(first, kNamespacesInPage));
    if (!more.empty()) first = NameAfter(more.back().name);
    for (StoredNamespace& stored : more) {
      if (!stored.header.vacant() && page.size() < kNamespacesInPage)
        page.push_back(std::move(stored));
    }
    if (more.size() < kNamespacesInPage) break;
  }
  for (auto name = scope.upper_bound(token.text);
       name != scope.end() && page.size() < kNamespacesInPage; ++name) {
    PROMISED_ASSIGN_OR_RETURN(auto next, store.ScanNamespaces(*name, 1));
    if (!next.empty() && next.front().name == *name) page.push_back(std::move(next.front()));
  }
  for (const StoredNamespace& stored : page) {
    if (!stored.header.vacant()) out.add_namespaces(stored.name);
  }
  if (page.size() == kNamespacesInPage) {
    out.set_next_page_token(PageToken{.text = page.back().name}.Encode());
  }
  return absl::OkStatus();
}

absl::Status QueryInputs(const v1::ListInputsRequest& request, const Record& join,
                         StoreSnapshot& snapshot, v1::ListInputsResponse& out) {
  if (!join.join()) {
    return absl::InvalidArgumentError(
        absl::StrCat(api::Quote(join.id), " is not a join, so it has no inputs"));
  }
  PROMISED_ASSIGN_OR_RETURN(PageToken token, PageToken::Decode(request.page_token(), {}));
  if (token.number > join.join()->input_count) return BadPageToken();
  PROMISED_ASSIGN_OR_RETURN(const auto found, snapshot.ReadInputs({&join.sequence, 1}));
  if (!found.front()) {
    return engine::UnknownId(std::string(api::NamespaceOrDefault(request.namespace_())),
                             join.id.str());
  }
  const std::vector<std::string>& inputs = *found.front();
  for (ResponseBuilder builder; token.number < inputs.size(); ++token.number) {
    if (!builder.Take(kInputOverhead + inputs[token.number].size())) {
      out.set_next_page_token(token.Encode());
      break;
    }
    out.add_inputs(inputs[token.number]);
  }
  return absl::OkStatus();
}

absl::Status QueryValue(const v1::ReadValueRequest& request, const Grant& grant, engine::Time now,
                        std::size_t part_bytes, StoreSnapshot& snapshot,
                        v1::ReadValueResponse& out) {
  PROMISED_ASSIGN_OR_RETURN(PageToken token, PageToken::Decode(request.page_token(), {}));
  const Revision holder = request.revision();
  const auto proves = [&](const SigningKey& key) {
    return IsProofOf(key, holder, request.proof());
  };
  if (!grant.reads_every_id() &&
      std::ranges::none_of(snapshot.header().keys.AcceptedAt(now), proves)) {
    return grant.Deny(
        "cannot read every id, so it must give the proof that came with the reference");
  }
  PROMISED_ASSIGN_OR_RETURN(const engine::BodyPtr body, ReadBodyOrInput(holder, snapshot));
  if (!body) {
    return absl::NotFoundError(
        absl::StrCat("no value is kept at revision ", holder,
                     "; it may have been deleted, or its retention may have ended"));
  }
  if (const auto* content = std::get_if<engine::Content>(body.get())) {
    if (content->data.size() > part_bytes && !request.in_parts()) {
      return absl::FailedPreconditionError(
          absl::StrCat("the value has ", content->data.size(),
                       " bytes, so it must be read in parts; upgrade this client"));
    }
    return SetPart(*content, token, part_bytes, out);
  }

  const auto& items = std::get<engine::Items>(*body);
  if (token.number > items.revisions.size()) return BadPageToken();
  v1::ValueList& list = *out.mutable_value()->mutable_list();
  ResponseBuilder builder;
  while (token.number < items.revisions.size()) {
    const Revisions rest = Revisions(items.revisions).subspan(token.number);
    PROMISED_ASSIGN_OR_RETURN(
        const Records records,
        ReadItems(rest.first(std::min(rest.size(), kItemsPerRead)), snapshot));
    for (const Record& record : records) {
      if (!builder.FitsItem(*record.settlement)) {
        out.set_next_page_token(token.Encode());
        return builder.Finish(snapshot);
      }
      builder.AddItem(*record.settlement, items.outcomes, *list.add_items());
      ++token.number;
    }
  }
  return builder.Finish(snapshot);
}

}  // namespace promised::server
