//! `quiver user`.

use std::io::IsTerminal;
use std::path::PathBuf;

use quiver_model::{Error, Result};

use super::Role;
use super::users::{Account, Users, check_name};
use crate::Failure;

#[derive(clap::Subcommand)]
pub enum UserCommand {
    /// Add a user, or replace one's password and role. The password is asked for, or read from standard input
    Add {
        #[command(flatten)]
        target: Target,
        /// What the user may do
        #[arg(long, env = "QUIVER_ROLE", default_value = "read-only")]
        role: Role,
    },
    /// Remove a user
    Remove(Target),
}

#[derive(clap::Args)]
pub struct Target {
    /// The user's name
    name: String,
    /// The file of users. A server that is running notices the change
    #[arg(long, env = "QUIVER_USERS", value_name = "FILE")]
    users: PathBuf,
}

impl UserCommand {
    pub fn run(self) -> Result<(), Failure> {
        match self {
            Self::Add { target: Target { name, users: path }, role } => {
                check_name(&name).map_err(|problem| Failure::Usage(problem.to_owned()))?;
                let account = Account::new(&name, role, password(&name)?.as_bytes())?;
                let mut users = if path.exists() { Users::read(&path)? } else { Users::default() };
                let verb = if users.add(account) { "replaced" } else { "added" };
                users.write(&path)?;
                eprintln!("{verb} the {} user {name}", role.name());
            }
            Self::Remove(Target { name, users: path }) => {
                let mut users = Users::read(&path)?;
                if users.0.remove(name.as_str()).is_none() {
                    return Err(Error::not_found(format!("{} has no user `{name}`", path.display())).into());
                }
                users.write(&path)?;
            }
        }
        Ok(())
    }
}

fn password(name: &str) -> Result<String> {
    let unreadable = |error| Error::invalid(format!("cannot read the password: {error}"));
    let password = if std::io::stdin().is_terminal() {
        let first = rpassword::prompt_password(format!("Password for {name}: ")).map_err(unreadable)?;
        if first != rpassword::prompt_password("Once more: ").map_err(unreadable)? {
            return Err(Error::invalid("the two passwords differ"));
        }
        first
    } else {
        std::io::stdin().lines().next().transpose().map_err(unreadable)?.unwrap_or_default()
    };
    if password.is_empty() {
        return Err(Error::invalid("the password is empty"));
    }
    Ok(password)
}
