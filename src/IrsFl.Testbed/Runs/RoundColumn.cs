using IrsFl.Testbed.Aggregation;

namespace IrsFl.Testbed.Runs;

/// <summary>
/// A column of rounds.csv that follows the shares, and so may be missing from an older file. One line below adds one.
/// </summary>
internal sealed class RoundColumn
{
    private static readonly List<RoundColumn> Declared = [];

    public static readonly RoundColumn DownlinkValues = new("downlinkValues", round => round.Delivery.DownlinkValues);
    public static readonly RoundColumn Passes = new("passes", round => round.Delivery.Passes);
    public static readonly RoundColumn AirTimeS = new("airTimeS", round => round.Delivery.AirTimeS);
    public static readonly RoundColumn TurnsAirTimeS = new("turnsAirTimeS", round => round.Delivery.TurnsAirTimeS);
    public static readonly RoundColumn EstimatedNmseDb = new("estimatedNmseDb", round => round.Delivery.EstimatedNmseDb);
    public static readonly RoundColumn NoiseDb = Relative("noiseDb", delivery => delivery.ReceiverNoiseEnergy);
    public static readonly RoundColumn MisalignmentDb = Relative("misalignmentDb", delivery => delivery.MisalignmentEnergy);
    public static readonly RoundColumn CsiErrorDb = Relative("csiErrorDb", delivery => delivery.CsiErrorEnergy);
    public static readonly RoundColumn Access = new("access", round => round.Delivery.Access?.ToString().ToLowerInvariant());
    public static readonly RoundColumn ClockTimeS = new("clockTimeS", round => round.Delivery.ClockTimeS);
    public static readonly RoundColumn TurnsClockTimeS = new("turnsClockTimeS", round => round.Delivery.TurnsClockTimeS);
    public static readonly RoundColumn LeadTimeS = new("leadTimeS", round => round.Delivery.LeadTimeS);
    public static readonly RoundColumn AbsentNodes = new("absentNodes", round => string.Join(' ', round.Delivery.AbsentNodes));

    // A server with a network fills these in.
    public static readonly RoundColumn BytesFromNode = new("bytesFromNode", _ => null);
    public static readonly RoundColumn BytesToNode = new("bytesToNode", _ => null);

    // A wrong sign is an error of 2, and so of 4 times a vote's energy.
    public static readonly RoundColumn WrongVoteShare = new("wrongVoteShare", round =>
        round.Delivery.IsVote ? Units.PowerFromDb(round.NmseDb) / 4 : null
    );

    private readonly Func<AggregationResult, object?> _valueOf;

    private RoundColumn(string name, Func<AggregationResult, object?> valueOf)
    {
        Name = name;
        _valueOf = valueOf;
        Declared.Add(this);
    }

    /// <summary>In the order of the file.</summary>
    public static IReadOnlyList<RoundColumn> All => Declared;

    public string Name { get; }

    /// <summary>A number, a word without commas, or null.</summary>
    public object? ValueOf(AggregationResult round) => _valueOf(round);

    private static RoundColumn Relative(string name, Func<Delivery, double> energy) =>
        new(name, round => round.RelativeDb(energy(round.Delivery)));
}
