using BenchmarkDotNet.Running;
using IrsFl.Benchmarks;

switch (args)
{
    case ["modem"]:
        BenchmarkRunner.Run<ModemBenchmarks>();
        return 0;
    case ["planner"]:
        PlannerScaling.Run();
        return 0;
    case ["lifted", var data]:
        AgainstReference.Planner(data);
        return 0;
    case ["paper", var data, var tool]:
        AgainstReference.PaperRun(data, tool);
        return 0;
    default:
        Console.Error.WriteLine("Usage: modem | planner | lifted TEST_DATA | paper TEST_DATA PATH_OF_IRSFL");
        return 2;
}
