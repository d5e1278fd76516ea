namespace IrsFl.Cli.Reports;

/// <summary>How every output says that its figures are simulated, and on what.</summary>
internal static class SimulatedLabel
{
    /// <summary>To follow a name; empty for real figures.</summary>
    public static string InBrackets(bool isSimulated, string? simulatedOn) => isSimulated ? $" (simulated{On(simulatedOn)})" : "";

    /// <summary>To begin a sentence.</summary>
    public static string Opening(string? simulatedOn) => $"Simulated{On(simulatedOn)}";

    /// <summary>To begin a caption.</summary>
    public static string Origin(bool isSimulated, string? simulatedOn) => isSimulated ? Opening(simulatedOn) : "Measured";

    public static string Notice(string? simulatedOn) =>
        simulatedOn is null
            ? "These figures are simulated; no physical radio was involved."
            : $"These figures are simulated on {simulatedOn}; the radios and their flaws are not real.";

    private static string On(string? simulatedOn) => simulatedOn is null ? "" : $" on {simulatedOn}";
}
