//! Compares the hypotheses of a spec, and prints each model's Akaike weight.
//!
//! `cargo run --example compare -- templates/surplus-production/model.sqm`

use sqm::{Options, Rival, Spec};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let spec = Spec::load(std::env::args().nth(1).ok_or("give a spec")?)?;
    let comparison = spec.compare(&Options::default())?;

    let support = |rival: &Rival| rival.delta_aic().map(|delta| (-delta / 2.0).exp());
    let total: f64 = comparison.rivals().iter().filter_map(support).sum();
    for rival in comparison.rivals() {
        let name = if rival.hypotheses().is_empty() { "base".to_owned() } else { rival.hypotheses().join(", ") };
        match (rival.fit(), support(rival)) {
            (Ok(fit), Some(own)) => println!("{name}: objective {:.2}, weight {:.3}", fit.objective(), own / total),
            (Ok(_), None) => println!("{name}: not ranked"),
            (Err(reason), _) => println!("{name}: failed, since {reason}"),
        }
    }
    Ok(())
}
