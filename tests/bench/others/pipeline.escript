#!/usr/bin/env escript
%% Four gen_servers in a row. Prints the milliseconds for COUNT numbers, and their sum at the end.
-module(pipeline).
-mode(compile).
-export([main/1, init/1, handle_call/3, handle_cast/2]).

main([Text]) ->
    Count = list_to_integer(Text),
    Start = fun(State) -> {ok, Pid} = gen_server:start_link(?MODULE, State, []), Pid end,
    First = lists:foldl(fun(_, Next) -> Start({stage, Next}) end, Start({sum, 0, Count, self()}), [1, 2, 3]),
    Began = erlang:monotonic_time(microsecond),
    feed(First, 0, Count),
    receive {sum, Sum} -> io:format("~f ~b~n", [(erlang:monotonic_time(microsecond) - Began) / 1000, Sum]) end.

feed(_, Count, Count) -> ok;
feed(First, N, Count) -> gen_server:cast(First, N), feed(First, N + 1, Count).

init(State) -> {ok, State}.

handle_call(_, _, State) -> {reply, ok, State}.

handle_cast(N, {stage, Next} = State) -> gen_server:cast(Next, N + 1), {noreply, State};
handle_cast(N, {sum, Sum, 1, Owner} = State) -> Owner ! {sum, Sum + N}, {noreply, State};
handle_cast(N, {sum, Sum, Left, Owner}) -> {noreply, {sum, Sum + N, Left - 1, Owner}}.
