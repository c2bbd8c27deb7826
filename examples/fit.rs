//! Fits a spec, and prints each derived quantity with its standard error.
//!
//! `cargo run --example fit -- templates/age-structured/model.sqm low_m`

use sqm::{Options, Spec};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let spec = Spec::load(arguments.next().ok_or("give a spec, and then any hypotheses")?)?;
    let fit = arguments.fold(spec, |spec, name| spec.with_hypothesis(&name)).fit(&Options::default())?;

    for warning in fit.warnings() {
        eprintln!("warning: {warning}");
    }
    if !fit.converged() {
        return Err("the fit did not converge".into());
    }
    for quantity in fit.derived() {
        for (k, (estimate, error)) in quantity.estimates().iter().zip(quantity.std_errors()).enumerate() {
            let coordinates = quantity.coordinates(k).unwrap_or_default();
            let place: String = coordinates.iter().map(|(axis, value)| format!(", {axis} {value}")).collect();
            println!("{}{place}: {estimate:.3} ± {error:.3}", quantity.name());
        }
    }
    Ok(())
}
