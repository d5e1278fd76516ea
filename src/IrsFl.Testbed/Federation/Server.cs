using IrsFl.Testbed.Runs;

namespace IrsFl.Testbed.Federation;

/// <summary>How a <see cref="Server"/> runs.</summary>
public sealed class ServerOptions
{
    /// <summary>HOST:PORT, with an address that the nodes reach; null for loopback.</summary>
    public string? Listen { get; init; }

    /// <summary>Asks the nodes for their gradients, to measure the NMSE. Each must consent; else it is only estimated.</summary>
    public bool Scores { get; init; }

    /// <summary>The bench's overrides, the run folder, and a scheme or planner of your own.</summary>
    public SessionOptions Session { get; init; } = new();

    /// <summary>Is told where the server listens.</summary>
    internal Action<string> Note { get; init; } = _ => { };
}

/// <summary>The receiver and the surface of a run whose nodes are on other computers, as <c>irsfl serve</c> leads it.</summary>
public static class Server
{
    /// <summary>
    /// Writes the join file, waits for all nodes, and leads rounds until all have left, or until <c>training.rounds</c> if that is set.
    /// </summary>
    /// <param name="bench">A built-in bench with radios, or a TOML file.</param>
    /// <param name="joinFile">For <see cref="Node.Join"/>. It appears once the server listens.</param>
    /// <param name="options">Null for the defaults.</param>
    /// <param name="cancellation">Stops all transmitters.</param>
    /// <returns>The run folder.</returns>
    /// <exception cref="InvalidInputException">The bench or an option is wrong, or the address is taken.</exception>
    /// <exception cref="Devices.DeviceFaultException">The receiver or the board failed, or all nodes are gone.</exception>
    public static string Run(string bench, string joinFile, ServerOptions? options = null, CancellationToken cancellation = default)
    {
        options ??= new ServerOptions();
        return ServedRun.Start(bench, joinFile, new OutputFolder(options.Session.RunFolder, bench), options, cancellation).Folder;
    }

    /// <summary>Goes on with a run after its last finished round.</summary>
    /// <param name="runFolder">What <see cref="Run"/> wrote. It knows the bench, the join file and the address.</param>
    /// <param name="options">Overrides are changes to the bench. A scheme or planner of your own must be given again.</param>
    /// <param name="cancellation">Stops all transmitters.</param>
    public static void Resume(string runFolder, ServerOptions? options = null, CancellationToken cancellation = default) =>
        ServedRun.Resume(runFolder, null, options ?? new ServerOptions(), cancellation);
}
