# shellcheck shell=bash
# Completion for promised and promisectl. Commands and flags are read from their own help.

_promised() {
  local program=$1 word=$2 previous=$3 commands command="" each words=""
  commands=$("$program" --help 2>/dev/null | sed -n '/^Commands:/,/^$/s/^  \([a-z-]*\) .*/\1/p')
  for each in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    [[ $each != -- ]] || return 0
    if [[ -z $command && $'\n'$commands$'\n' == *$'\n'"$each"$'\n'* ]]; then command=$each; fi
  done

  case $previous in
    --state) words="pending fulfilled rejected" ;;
    --cause) words="rejected timeout cancelled cycle aggregate abandoned" ;;
    --kind) words="deferred timer all race any all-settled some then catch finally submit take schedule" ;;
    --stage) words="awaiting-source queued leased backing-off held delayed suspended adopting settled" ;;
    --sort) words="id newest oldest" ;;
    --retry-on) words="signal any" ;;
    queue) words="list pause resume set" ;;
    schedule) words="set times list pause resume run backfill clear" ;;
    --overlap) words="skip wait allow replace" ;;
    --catch-up) words="latest all none" ;;
    namespace) words="list delete" ;;
    --format) words="text dot mermaid" ;;
    --type | --input-type) words="json text bytes" ;;
    --rights) words="read create settle work monitor admin" ;;
    --log-format) words="logfmt json" ;;
    *)
      if [[ $word == -* ]]; then
        words=$("$program" ${command:+"$command"} --help 2>/dev/null |
          sed -n 's/^ \{2,10\}\(-., *\)\{0,1\}\(--[a-z-]*\).*/\2/p')
      elif [[ -z $command ]]; then
        words=$commands
      fi
      ;;
  esac
  mapfile -t COMPREPLY < <(compgen -W "$words" -- "$word")
}

# Where there is no word to offer, files are.
complete -o default -F _promised promised promisectl
