#!/usr/bin/env bash
# Usage: man_page.sh PROGRAM OUTPUT
# Makes a compressed man page from the program's own help, so that the two cannot differ.
set -euo pipefail

readonly program=$1 output=$2 name=${1##*/}

# to_roff HEADING_MACRO: turns help into roff. A command's help loses the flags that all share.
to_roff() {
  sed -e 's/\\/\\e/g' -e 's/-/\\-/g' | awk -v heading="$1" '
    /^$/ { if (part == "example") print ".EE"; if (part != "") print ".PP"; part = ""; next }
    /^Flags of every command:$/ && heading == ".PP" { part = "shared"; next }
    part == "shared" { next }
    /^Examples?:$/ { print (heading == ".SH" ? ".SH EXAMPLES" : ".PP"); print ".EX"; part = "example"; next }
    part == "example" { print "\\&" $0; next }
    /^Usage: / { print ".PP\n\\fB" substr($0, 8) "\\fR"; next }
    /^[A-Z][A-Za-z ]*:$/ { if (heading == ".SH") print ".SH " toupper(substr($0, 1, length - 1)); part = "rows"; next }
    /^  [^ ]/ { sub(/^  /, ""); if (!sub(/  +/, "\\fR\n\\\\\\&")) $0 = $0 "\\fR"; print ".TP\n\\fB" $0; next }
    { sub(/^ +/, ""); print "\\&" $0 }
    END { if (part == "example") print ".EE" }'
}

page() {
  local help summary command
  help=$("$program" --help)
  summary=$(head -n 1 <<<"$help")
  summary=${summary%.}
  printf '.TH %s 1 "" "%s"\n.SH NAME\n%s \\- %s\n.SH SYNOPSIS\n' \
    "${name^^}" "$("$program" --version)" "$name" "${summary,}"
  tail -n +2 <<<"$help" | to_roff .SH
  sed -n '/^Commands:/,/^$/s/^  \([a-z-]*\) .*/\1/p' <<<"$help" | while read -r command; do
    printf '.SH "COMMAND %s"\n' "${command//-/\\-}"
    "$program" "$command" --help | to_roff .PP
  done
  printf '.SH "SEE ALSO"\n.BR %s (1),\nand the manual in \\fIshare/doc/promised\\fR.\n' \
    "$([[ $name == promised ]] && echo promisectl || echo promised)"
}

page | gzip -9n >"$output"
