namespace IrsFl.Testbed.Settings;

/// <summary>Everything that a bench file says. The defaults are the <c>lab</c> bench.</summary>
internal sealed class BenchSettings
{
    public const int MaxNodes = 256;
    public const int MaxElements = 4096;
    public const int MaxRadioAntennas = 8;

    [Key("The built-in bench that gives every key left out its value.", On = AppliesTo.Both)]
    public BenchBase Base { get; set; }

    [Key("Fixes the simulated room, its noise, the shards and the planner's starts.", 0, 1e15, On = AppliesTo.Both)]
    public long Seed { get; set; } = 1;

    public RadioSettings Radio { get; } = new();

    public NodeSettings Nodes { get; } = new();

    public ReceiverSettings Receiver { get; } = new();

    public IrsSettings Irs { get; } = new();

    public NetworkSettings Network { get; } = new();

    public CalibrationSettings Calibration { get; } = new();

    public AggregationSettings Aggregation { get; } = new();

    public TrainingSettings Training { get; } = new();

    public BoundSettings Bounds { get; } = new();

    public SimulationSettings Simulation { get; } = new();

    /// <summary>Whether radios without timestamps stream without a pause.</summary>
    internal bool IsContinuous => Radio.Continuous ?? Aggregation.Access == Access.Together;

    public static BenchSettings For(BenchBase builtIn) =>
        builtIn switch
        {
            BenchBase.Paper => Paper(),
            BenchBase.Free => Free(),
            BenchBase.Desk => Desk(),
            BenchBase.Plutos => Plutos(),
            _ => new(),
        };

    private static BenchSettings Paper() =>
        new()
        {
            Base = BenchBase.Paper,
            Radio = { Subcarriers = 10 },
            Nodes = { Count = 20 },
            Irs = { Rows = 4, Columns = 5 },
            Aggregation = { Scheme = Scheme.Weights, Starts = 2 },
        };

    private static BenchSettings Free() =>
        new()
        {
            Base = BenchBase.Free,
            Radio =
            {
                ClockSource = "internal",
                TimeSource = "none",
                LeadTimeS = 0.02,
            },
            Aggregation = { Access = Access.Best },
            Simulation =
            {
                OscillatorPpm = 2,
                WanderDegPerRootS = 60,
                DriftHzPerRootS = 12,
            },
        };

    private static BenchSettings Desk()
    {
        var desk = Free();
        desk.Base = BenchBase.Desk;
        desk.Nodes.Transmitters = 2;
        desk.Simulation.OscillatorPpm = 20;
        desk.Simulation.Timestamps = false;
        return desk;
    }

    private static BenchSettings Plutos() =>
        new()
        {
            Base = BenchBase.Plutos,
            Radio =
            {
                ClockSource = "internal",
                TimeSource = "none",
                SampleRateHz = 2.5e6,
                LeadTimeS = 0.03,
                Continuous = true,
            },
            Nodes = { Count = 4 },
            Simulation =
            {
                Timestamps = false,
                OscillatorPpm = 20,
                WanderDegPerRootS = 15,
                DriftHzPerRootS = 1.3,
                SlipEveryS = 5,
            },
        };
}
