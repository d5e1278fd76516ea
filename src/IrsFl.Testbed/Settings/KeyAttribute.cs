namespace IrsFl.Testbed.Settings;

internal enum BenchBase
{
    Lab,
    Paper,
    Free,
    Desk,
    Plutos,
}

[Flags]
internal enum AppliesTo
{
    /// <summary>Every bench with radios: all but paper.</summary>
    Lab = 1,
    Paper = 2,
    Both = Lab | Paper,
}

/// <summary>Makes a property a key of the bench file, named in snake case. The range holds for each number in a list too.</summary>
[AttributeUsage(AttributeTargets.Property)]
internal sealed class KeyAttribute(string help, double min = double.MinValue, double max = double.MaxValue) : Attribute
{
    public string Help { get; } = help;

    public double Min { get; } = min;

    public double Max { get; } = max;

    public AppliesTo On { get; init; } = AppliesTo.Lab;

    /// <summary>The only schemes under which it has an effect; empty for all.</summary>
    public Scheme[] Schemes { get; init; } = [];

    /// <summary>For a key without a default: what the commented-out line shows.</summary>
    public string Example { get; init; } = "";
}
