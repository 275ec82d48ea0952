//! `warpline completions` prints a completion script for a shell.
//!
//! clap generates the script, but can only offer values that it has a list of. So this module first
//! gives it lists of common values and of the ready studies. The altered command is used only to
//! generate the script, and never to parse.

use clap::builder::PossibleValuesParser;
use clap::{Arg, Command};
use clap_complete::Shell;

use crate::console;
use crate::failure::Fallible;
use crate::sweep::Study;

/// The keywords to offer for a flag, by the flag's id. These flags also accept other values, such
/// as numbers, so their parsers have no list that clap could use.
const WORDS: [(&str, &[&str]); 5] = [
    ("pin", &["cores", "compact", "scatter", "none"]),
    ("throttle", &["adaptive", "none", "window:", "small-world:"]),
    ("threads", &["auto", "max"]),
    ("gvt_interval", &["auto"]),
    ("run's emulate", &["auto", "none"]),
];

/// Print a shell's completion script
#[derive(clap::Args)]
pub(crate) struct CompletionsCommand {
    shell: Shell,
}

impl CompletionsCommand {
    pub fn execute(self, program: Command, studies: &[Study]) -> Fallible {
        let (name, studies) =
            (program.get_name().to_owned(), Vec::from_iter(studies.iter().map(|it| it.name)));
        let mut program = with_words(program);
        if !studies.is_empty() {
            let offer = |file: Arg| file.value_parser(PossibleValuesParser::new(&studies));
            program = program.mut_subcommand("sweep", |sweep| sweep.mut_arg("file", offer));
        }
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut program, &name, &mut script);
        let (script, studies) = (String::from_utf8_lossy(&script), studies.join(" "));
        // `sweep` takes a file as well as a study's name, so the script must offer both. Bash
        // offers files by itself when no study matches; the other two scripts need patching.
        console::print(match self.shell {
            _ if studies.is_empty() => script.into_owned(),
            Shell::Zsh => {
                script.replace(&format!(":({studies})"), &format!(":{{_files; compadd {studies}}}"))
            }
            Shell::Fish => format!(
                "{script}complete -c {name} -n '__fish_seen_subcommand_from sweep' -a '{studies}'\n"
            ),
            _ => script.into_owned(),
        })
    }
}

/// Attaches [`WORDS`] to the flags of `command` and its subcommands. Apart from `--pin`, only the
/// commands that take a model get them: `--threads` elsewhere does not accept `auto`.
fn with_words(command: Command) -> Command {
    let takes_model = command.get_arguments().any(|arg| arg.get_id() == "engine");
    let offer = |arg: Arg| match WORDS.iter().find(|(id, _)| arg.get_id() == id) {
        Some((id, words)) if takes_model || *id == "pin" => {
            arg.value_parser(PossibleValuesParser::new(*words))
        }
        _ => arg,
    };
    command.mut_args(offer).mut_subcommands(with_words)
}
