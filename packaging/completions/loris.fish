# Completion for loris(1). The program knows its commands, and this asks it.

function __loris_complete
    set -l words (commandline --current-process --tokenize --cut-at-cursor)
    set -l typed (commandline --current-token --cut-at-cursor)
    set -l program (string replace --regex '^~' -- $HOME $words[1])
    command --query $program; or return
    set -l answer ($program __complete $words[2..-1] "$typed" 2>/dev/null)
    switch "$answer[1]"
        case files
            __fish_complete_path "$typed"
        case folders
            __fish_complete_directories "$typed"
        case '*'
            string join \n -- $answer[2..-1]
    end
end

complete --command loris --no-files --arguments '(__loris_complete)'
