# shellcheck shell=bash
# Completes bohm's commands and options from its own help. Bash completes anything else as a file.

_bohm() {
  local program=${1/#\~/$HOME} word=$2 names
  if ((COMP_CWORD == 1)) || [[ $COMP_CWORD == 2 && ${COMP_WORDS[1]} == help ]]; then
    names=$("$program" --help 2>/dev/null | sed -n 's/^  \([a-z]\+\) .*/\1/p')
    [[ $word != -* ]] || names="--help --version"
  elif [[ $word == -* ]]; then
    names=$("$program" help "${COMP_WORDS[1]}" 2>/dev/null |
      sed -n '/^Options:/,$ s/^  \(-h \[ \)\?\(--[a-z-]\+\).*/\2/p')
  fi
  mapfile -t COMPREPLY < <(compgen -W "${names:-}" -- "$word")
}

complete -o default -F _bohm bohm
