namespace IrsFl.Cli.Figures;

/// <summary>A drawing as a report shows it and as it is exported.</summary>
/// <param name="Name">What its files' names begin with.</param>
/// <param name="Drawing">The picture.</param>
/// <param name="Caption">What it shows.</param>
/// <param name="Conditions">What it was simulated or measured on.</param>
internal sealed record Figure(string Name, Drawing Drawing, string Caption, string Conditions)
{
    public string FullCaption => Conditions.Contains(Caption, StringComparison.Ordinal) ? Conditions : $"{Caption} {Conditions}";
}
